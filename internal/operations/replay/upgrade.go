package replay

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/stream"
)

// upgrader takes over the state of format 1 as it stands. That kept too little, so the
// log is folded for the memory alone: identities, the order of each subject, history.
// What stands is then put right from the old records, and from SpiceDB.
type upgrader struct {
	*State
	// stored holds SpiceDB's tuples if it is at the ledger's position, and is nil if not.
	stored *scratch.Space
	whole  bool
}

func (r *Replay) upgrade(ctx context.Context, old *State) (*State, error) {
	policy, err := r.firstPolicy(ctx)
	if err != nil {
		return nil, err
	}
	letters, err := r.lettersOfFormat1(ctx, old)
	if err != nil {
		return nil, err
	}
	u := upgrader{whole: r.Log.Complete}
	u.State, err = r.foldOldPart(ctx, policy, old.At.Sequence, func(sequence uint64) (deadletter.Letter, error) { return letters[sequence], nil })
	if err != nil {
		return nil, err
	}
	if r.exact {
		u.stored = r.db.NewSpace()
		if err := r.view.Export(ctx, func(t tuple.Tuple) error { return u.stored.Set(tupleKey(t), nil) }); err != nil {
			return nil, err
		}
	}
	if err := differences(old, u.State, func(id string, before, _ []byte) error { return u.adopt(id, before) }, record.Records); err != nil {
		return nil, err
	}
	if len(letters) == 0 && old.At.LetterStore != r.d.Letters.ID {
		// The letters are gone, and the fold has made them again as well as anything can.
		letters = nil
	}
	u.At.Position, u.At.UpgradedAt, u.costly = old.At.Position, old.At.Sequence, true
	return u.State, r.adoptLetters(ctx, u.State, letters)
}

// foldOldPart folds messages that format 1 decided, and leaves dead what it did.
func (r *Replay) foldOldPart(ctx context.Context, policy *policylog.Version, to uint64, letterOf func(uint64) (deadletter.Letter, error)) (*State, error) {
	s, err := r.origin(policy)
	if err != nil {
		return nil, err
	}
	p := pass{Stepper: fold.Stepper{Log: r.d.Log, Namespace: r.d.SpiceDB.Namespace()}, reader: fold.Preparer{Policies: r.d.Policies.Store, Policy: policy, FixedPolicy: true}, gaps: true}
	p.OverrideFor = asDecided(letterOf, true)
	return s, r.fold(ctx, s, to, p)
}

// guessOldPart is for an operator who has lost the result of those messages. Their letters, if those are left, say which applied.
func (r *Replay) guessOldPart(ctx context.Context, first *policylog.Version) (*State, error) {
	letters, err := r.d.Letters.All(ctx)
	if err != nil {
		return nil, err
	}
	s, err := r.foldOldPart(ctx, first, first.Sequence-1, func(sequence uint64) (deadletter.Letter, error) { return letters[sequence].Letter, nil })
	if err == nil {
		s.At.UpgradedAt, s.costly = s.At.Sequence, true
	}
	return s, err
}

func (r *Replay) lettersOfFormat1(ctx context.Context, old *State) (map[uint64]deadletter.Letter, error) {
	stored, err := r.d.Letters.All(ctx)
	letters := map[uint64]deadletter.Letter{}
	for sequence, letter := range stored {
		// An old worker that is still running may have gone on.
		if letter.State != "" && sequence <= old.At.Sequence {
			letters[sequence] = letter.Letter
		}
	}
	return letters, errors.Join(err, old.eachLetter(func(letter deadletter.Letter) error { letters[letter.Sequence] = letter; return nil }))
}

func (r *Replay) adoptLetters(ctx context.Context, s *State, letters map[uint64]deadletter.Letter) error {
	if letters == nil {
		return nil
	}
	err := s.eachLetter(func(letter deadletter.Letter) error {
		return s.change(func(edit *record.Edit) { fold.ForgetLetter(edit, letter.Sequence) })
	})
	s.At.DeadLetters, s.At.Revoking, s.At.LastLetter = 0, 0, 0
	for _, sequence := range slices.Sorted(maps.Keys(letters)) {
		var message stream.Message
		var result fold.Result
		if err == nil && letters[sequence].State == deadletter.Dead {
			message, err = r.d.Log.At(ctx, sequence)
		}
		if err == nil {
			result, err = (fold.Stepper{Log: r.d.Log, Namespace: r.d.SpiceDB.Namespace()}).AdoptLetter(s, letters[sequence], message, s.Policy)
		}
		fold.CountLetters(&s.At, result)
		if err = errors.Join(err, s.Put(result.Records)); err != nil {
			break
		}
	}
	return err
}

// adopt makes a record stand as format 1 had it.
func (u upgrader) adopt(id string, stored []byte) (err error) {
	old, err := record.Parse(id, stored)
	if err != nil {
		return err
	}
	kind, _ := u.Policy.Policy.Resolve(id)
	failure := u.change(func(edit *record.Edit) {
		r := edit.Get(id)
		edit.Position = old.CreatedAt
		// Format 1 let a write request name a deleted principal, which is what brings one back.
		if revived := kind != nil && kind.Principal && old.Deleted && !r.Deleted && r.RestoredAt > old.Deletes.Position; !revived {
			adoptLife(r, old)
		}
		if r.V1Roles, r.Created, r.Updated = old.V1Roles, old.Created, old.Updated; !u.whole {
			r.Format1Fingerprints = old.Format1Fingerprints
		}
		if kind != nil && old.Known {
			r.Type = kind.Name
		} else if old.Known {
			r.Type, err = u.storedKind(id)
		}
		grants, grantsErr := u.grants(r, old, stored)
		err = errors.Join(err, grantsErr)
		u.setMembers(r, r.Slot(record.DerivedTuples), grants, 0)
		for _, s := range slices.Concat(r.Slots(), old.Slots()) {
			if record.IsField(s.Name) {
				err = errors.Join(err, u.adoptSlot(edit, r, old, s.Name))
			}
		}
	})
	return errors.Join(err, failure)
}

func adoptLife(r, old *record.Record) {
	if r.Deletes.Position != old.Deletes.Position {
		r.Deletes = old.Deletes
	}
	r.Known, r.Complete, r.Deleted, r.HasCreate = old.Known, old.Complete, old.Deleted, !old.Deleted && (r.HasCreate || old.HasCreate)
	r.CreatedAt, r.RestoredAt = max(r.CreatedAt, old.CreatedAt), old.RestoredAt
	if old.DeleteClock < time.Now().UnixMicro() {
		r.DeleteClock = old.DeleteClock
	}
	for _, birth := range old.Slot(record.Creates).All() {
		if r.Slot(record.Creates).Get(birth.Value).State == record.Unknown {
			r.Slot(record.Creates).Put(birth)
		}
	}
}

// stands reports whether a tuple that the old record lists is really there. One that was pruned is not.
func (u upgrader) stands(t tuple.Tuple) (bool, error) {
	if u.stored == nil {
		return u.Policy.Policy.Holds(t), nil
	}
	found, err := u.stored.Get(tupleKey(t))
	return found != nil, err
}

func (u upgrader) eachStored(prefix string, each func(tuple.Tuple)) error {
	if u.stored == nil {
		return nil
	}
	return u.stored.Each(scratch.Range{From: prefix, To: prefix + "\xff"}, func(key string, _ []byte) error {
		each(tupleOfKey(key))
		return nil
	})
}

// storedKind finds the type of a resource whose prefix the policy has retired.
func (u upgrader) storedKind(id string) (kind string, err error) {
	err = u.eachStored(id+keySeparator, func(t tuple.Tuple) { kind = t.Resource.Type })
	return kind, err
}

func (u upgrader) grants(r, old *record.Record, stored []byte) (grants []string, err error) {
	tuples, err := engine.TuplesOf(u.Policy.Policy, r.ID, stored)
	for _, t := range tuples {
		if t.Resource.ID != r.ID || old.Slot(t.Relation).Get(subjectOf(t)).State != record.Present {
			stands, standsErr := u.stands(t)
			if err = errors.Join(err, standsErr); stands {
				grants = append(grants, record.EncodeTuple(t, r.ID))
			}
		}
	}
	return grants, err
}

func subjectOf(t tuple.Tuple) string {
	return strings.TrimSuffix(t.Subject.Type+":"+t.Subject.ID+"#"+t.SubjectRelation, "#")
}

func (u upgrader) adoptSlot(edit *record.Edit, r, old *record.Record, name string) (err error) {
	s, before := r.Slot(name), old.Slot(name)
	values := before.Values()
	switch {
	case before.MembersLost && u.stored == nil:
		values = s.Values()
	case before.MembersLost:
		// What the log never spoke of, in a relation that it only added to, is another writer's.
		err = u.eachStored(r.ID+keySeparator+name+keySeparator, func(t tuple.Tuple) {
			known := before.WasReplaced || s.Get(subjectOf(t)).State != record.Unknown || edit.Peek(t.Subject.ID).Deletes.Position > 0 || !u.whole && old.Complete
			if known && t.Condition.IsZero() && t.Resource.Type == r.Type {
				values = append(values, subjectOf(t))
			}
		})
	case record.IsRelation(name):
		values = slices.DeleteFunc(values, func(value string) bool {
			stands, standsErr := u.stands(s.PlaceOf(value).Tuple())
			err = errors.Join(err, standsErr)
			return !stands
		})
	case name == record.Actions:
		grants := strings.Join(r.Slot(record.DerivedTuples).Values(), " ")
		values = slices.DeleteFunc(values, func(action string) bool { return !strings.Contains(grants, "#"+action+names.ActionSuffix+"@") })
	}
	if s.WasReplaced, s.IsList = before.WasReplaced, before.IsList; !u.whole {
		s.Forgotten = before.Forgotten
		for _, mark := range before.Replaced.Sequences {
			s.Replaced = s.Replaced.With(record.Stamp{Sequence: mark})
		}
	}
	u.setMembers(r, s, values, before.Forgotten.Position)
	return err
}

// setMembers makes exactly these values present. One that the fold did not give dates from a position.
func (u upgrader) setMembers(r *record.Record, s *record.Slot, values []string, at uint64) {
	slices.Sort(values)
	for _, m := range s.All() {
		if _, wanted := slices.BinarySearch(values, m.Value); !wanted && (m.State == record.Present || m.State == record.Deferred) {
			m.State = record.Removed
			s.Put(m)
		}
	}
	for _, value := range values {
		if m := s.Get(value); m.State != record.Present {
			m.State, m.Edited, m.LastEdit = record.Present, true, m.LastEdit.With(record.Stamp{Position: at})
			m.Indexed = op.IsIndexed(u.Policy.Policy, s.Name, value)
			s.Put(m)
		}
	}
}
