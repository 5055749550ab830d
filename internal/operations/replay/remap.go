package replay

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// remapping is what one policy makes of the log, as far back as that is whole.
type remapping struct {
	*State
	// after is the sequence of the state that it started from.
	after uint64
}

// asDecided returns the judge for folding events again under another policy or other rules,
// given the letters that they got. An event counts from the attempt at which it applied.
func asDecided(letterOf func(sequence uint64) (deadletter.Letter, error), keepDead bool) func(event, attempt uint64) (fold.Override, error) {
	return func(event, try uint64) (fold.Override, error) {
		letter, err := letterOf(event)
		ruling := fold.Override{Earlier: letter}
		if letter.State == "" || letter.State == deadletter.Resolved || letter.AppliedBeforeRemap {
			ruling.Mode = engine.Lenient
		}
		stuck := letter.State == deadletter.Dead && (keepDead || letter.Reason == outcome.Refused)
		switch {
		case letter.State == deadletter.Declined:
			ruling.Outcome = outcome.Outcome{Status: outcome.Skipped, Reason: letter.Reason, Detail: letter.Error}
		// What once applied took effect in its own place, whatever became of its letter.
		case letter.State == "", letter.AppliedBeforeRemap:
		case try != letter.LastAttempt, letter.State == deadletter.Dropped, stuck:
			ruling.Mode = engine.RejectAll
			if letter.PartlyApplied {
				ruling.Mode = engine.RejectButNarrow
			}
			ruling.Outcome = outcome.Outcome{Status: outcome.Rejected, Reason: letter.Reason, Detail: letter.Error}
		}
		return ruling, err
	}
}

// remapped returns what a policy makes of the messages that gave a state.
func (r *Replay) remapped(ctx context.Context, old *State, policy *policylog.Version) (*State, error) {
	// A retry or a drop that came since changes the ruling on an event that has been folded.
	errRuled := errors.New("a dead letter was dealt with meanwhile")
	p := pass{Stepper: fold.Stepper{Log: r.d.Log, Namespace: r.d.SpiceDB.Namespace()}, reader: fold.Preparer{Policies: r.d.Policies.Store, Policy: policy, FixedPolicy: true}}
	p.OverrideFor = asDecided(func(sequence uint64) (deadletter.Letter, error) {
		if sequence > old.At.LastLetter {
			return deadletter.Letter{}, nil
		}
		return fold.Letter(old.Edit(), sequence)
	}, false)
	if r.remap != nil && r.remap.Policy.Digest == policy.Digest && r.remap.At.Sequence <= old.At.Sequence {
		p.before = func(entry fold.Entry) error { return map[bool]error{true: errRuled}[entry.Marker != nil] }
	} else if err := r.startRemap(ctx, old, policy); err != nil {
		return nil, err
	}
	next := r.remap.State
	if next == old {
		r.remap = nil
		return old, nil
	}
	if err := r.fold(ctx, next, old.At.Sequence, p); errors.Is(err, errRuled) {
		r.remap = nil
		return r.remapped(ctx, old, policy)
	} else if err != nil {
		return nil, err
	}
	next.At.RemappedAt, next.At.UpgradedAt = old.At.RemappedAt, old.At.UpgradedAt
	next.derived, next.costly = old.derived && r.remap.after == 0, true
	return next, errors.Join(next.setPolicy(policy), next.rememberTuplesOf(old))
}

// startRemap goes back to the start of the log, or else to the oldest snapshot that no earlier remap has overtaken.
func (r *Replay) startRemap(ctx context.Context, old *State, policy *policylog.Version) error {
	if r.remap = (&remapping{old, old.At.Sequence}); old.plain && old.Policy.Digest == policy.Digest {
		return nil
	}
	_, lost, err := r.d.Log.NewestGap(ctx)
	if err != nil {
		return err
	} else if lost == 0 {
		r.remap.after = 0
		r.remap.State, err = r.origin(policy)
		return err
	}
	snapshots, err := r.d.Snapshots.Usable(ctx)
	for _, info := range slices.Backward(snapshots) {
		if info.Sequence < old.At.RemappedAt || info.Sequence >= old.At.Sequence {
			continue
		}
		if s, err := r.fromSnapshot(ctx, info); s != nil || err != nil {
			if r.remap = (&remapping{s, info.Sequence}); s != nil {
				s.Policy = policy
			}
			return err
		}
	}
	return err
}

// rememberTuplesOf leaves a tombstone for each tuple that only an earlier mapping
// gave. Without one it would pass for another writer's, now and after any restore.
func (s *State) rememberTuplesOf(old *State) error {
	return differences(old, s, func(key string, before, _ []byte) error {
		var places []record.Place
		// Mending a damaged record is one of the things that a remap is for.
		_ = record.EachTupleMember(key, before, func(place record.Place, m record.Member) {
			if (m.State == record.Present || m.State == record.Removed) && s.Policy.Policy.HoldsUnderSomeCondition(place.Tuple()) {
				places = append(places, place)
			}
		})
		if len(places) == 0 {
			return nil
		}
		return s.change(func(edit *record.Edit) {
			for _, place := range places {
				r := edit.Get(place.ID)
				if slot := r.Slot(place.Slot); !engine.Decides(s.Policy.Policy, edit, place.Tuple()) {
					m := slot.Get(place.Value)
					m.State, r.Type = record.Removed, cmp.Or(r.Type, place.Type)
					slot.Put(m)
				}
			}
		})
	}, record.TuplePages, record.Records)
}

// takeRemap is the effect of a remap's entry in the log.
func (r *Replay) takeRemap(ctx context.Context, s *State, sequence uint64) error {
	next, err := r.remapped(ctx, s, s.Policy)
	if err == nil {
		*s, r.remap = *next, nil
		s.At.RemappedAt = sequence
	}
	return err
}
