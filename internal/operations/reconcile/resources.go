package reconcile

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/correction"
	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// bytesPerMessage keeps a correction well under NATS's limit.
const bytesPerMessage = 48 << 10

// resources reconciles a type. A relation that any line of the export speaks of is taken to be whole in all of them.
type resources struct {
	*Plan
	policy *policy.Policy
	kind   *policy.Type
	now    time.Time
	// spoken has the slots of those relations, with a form after the slot where only that is meant.
	spoken map[string]bool
}

func (p *Plan) resources() (subject, error) {
	t := &resources{Plan: p, policy: p.state.Policy.Policy, now: time.Now(), spoken: map[string]bool{}}
	if t.kind = t.policy.Type(p.request.Type); t.kind != nil {
		return t, nil
	}
	var known []string
	for _, kind := range t.policy.Types() {
		known = append(known, kind.Name)
	}
	return nil, fmt.Errorf("%w: the policy has no type %s%s", ErrUnknown, text.Quote(p.request.Type), text.Hint(p.request.Type, known))
}

func (t *resources) prefix() string { return t.policy.IDPrefix(t.kind) }

func (t *resources) read(line eventfile.Event, each func(string, []byte)) (err error) {
	raw := &planner.Message{Subject: t.request.Subject, Data: line.Payload}
	if raw.Subject == "" && t.policy.Mappings() != nil && t.policy.Mappings().Matches(mapping.OnSubject) {
		raw.Subject = t.d.Log.UsualSubject(line.Payload)
	}
	plan := planner.Plan(t.policy, planner.Event{Message: raw})
	if plan.Problem != nil {
		return errors.New(plan.Problem.Detail)
	}
	err = fmt.Errorf("it says nothing of a %s", t.kind.Name)
	revokes := false
	for _, operation := range plan.Operations {
		switch operation := operation.(type) {
		case *op.Delete:
			revokes = revokes || operation.Type == t.kind
		case *op.Write:
			if operation.Type != t.kind {
				continue
			}
			for _, c := range operation.Changes {
				t.spoken[c.Slot+c.Form] = t.spoken[c.Slot+c.Form] || record.IsRelation(c.Slot) && c.Action != op.Remove
			}
			err = nil
			each(operation.Resource.ID, packChanges(operation.Changes))
		}
	}
	if revokes {
		return errors.New("it is a delete, and an export lists only what exists")
	}
	return err
}

// wanted is what the export says of one slot: each value with its caveat.
type wanted struct {
	members map[string]string
	list    bool
}

func wantedOf(said [][]byte) map[string]wanted {
	slots := map[string]wanted{}
	for _, line := range said {
		for _, c := range unpackChanges(line) {
			w := slots[c.Slot]
			if w.list = w.list || c.IsList; w.members == nil {
				w.members = map[string]string{}
			} else if c.Action == op.Set {
				maps.DeleteFunc(w.members, func(value, _ string) bool { return c.Form == "" || record.FormOf(value) == c.Form })
			}
			for _, value := range c.Values {
				if w.members[value] = c.Conditions[value].Encode(); c.Action == op.Remove {
					delete(w.members, value)
				}
			}
			slots[c.Slot] = w
		}
	}
	return slots
}

// edit is one tuple to add or to remove.
type edit struct {
	operation           op.Action
	slot, value, caveat string
}

// standing passes on a record's members that have a tuple, and counts the tuples that name it.
func (t *resources) standing(r *record.Record, each func(*record.Slot, record.Member)) (named int) {
	for _, s := range r.Slots() {
		if !record.HoldsTuples(s.Name) {
			continue
		}
		for _, m := range s.All() {
			if m.State == record.Present && !tuple.DecodeCondition(m.Condition).Expired(t.now) {
				each(s, m)
			}
		}
	}
	return len(r.References(func(_, _ string) bool { return true }))
}

func (t *resources) compare(id string, stored []byte, said [][]byte) error {
	r, failure := t.open(id, stored)
	slots, exists := wantedOf(said), r.Type != "" && r.Known && !r.Deleted
	var sets []correction.Change
	var edits []edit
	named := t.standing(r, func(s *record.Slot, m record.Member) {
		_, stays := slots[s.Name].members[m.Value]
		switch t.Tuples++; {
		case stays || s.Name == record.DerivedTuples:
		case t.spoken[s.Name] || t.spoken[s.Name+record.FormOf(m.Value)]:
			edits = append(edits, edit{op.Remove, s.Name, m.Value, ""})
		default:
			t.unspoken(record.RelationOf(s.Name))
		}
	})
	t.Tuples += named
	for name, w := range slots {
		s := r.Slot(name)
		if !record.IsRelation(name) || t.kind.Kind == policy.Binding && name == names.Role {
			edits = slices.DeleteFunc(edits, func(e edit) bool { return e.slot == name })
			if values := slices.Sorted(maps.Keys(w.members)); !slices.Equal(values, s.Values()) || !exists {
				sets = append(sets, correction.Change{Slot: name, Action: op.Set, Values: values, IsList: w.list})
			}
			continue
		}
		for value, caveat := range w.members {
			if m := s.Get(value); m.State == record.Present && m.Condition != caveat && (!t.expired(caveat) || !t.expired(m.Condition)) || m.State != record.Present && !t.expired(caveat) {
				edits = append(edits, edit{op.Add, name, value, caveat})
			}
		}
	}
	if err := failure(); err != nil || exists && sets == nil && edits == nil {
		return err
	}
	slices.SortFunc(sets, func(a, b correction.Change) int { return cmp.Compare(a.Slot, b.Slot) })
	commands := t.commands(id, sets, edits)
	if exists {
		return t.correct(Different, t.policy.ShowID(id), commands...)
	}
	commands[0].Verb = wire.Create
	return t.correct(Missing, t.policy.ShowID(id), commands...)
}

func (t *resources) expired(caveat string) bool { return tuple.DecodeCondition(caveat).Expired(t.now) }

func (t *resources) unspoken(relation string) {
	if !slices.Contains(t.Unspoken, relation) {
		t.Unspoken = append(t.Unspoken, relation)
		t.Silent = !slices.Contains(slices.Collect(maps.Values(t.spoken)), true)
	}
}

// commands edits relations and does not set them, so that other writers' tuples stay. What narrows access goes first.
func (t *resources) commands(id string, sets []correction.Change, edits []edit) []eventlog.Command {
	widens := func(e edit) int {
		return map[bool]int{true: 1}[(e.operation == op.Add) == (t.policy.Direction(t.kind.Name, record.RelationOf(e.slot)) != zed.Narrows)]
	}
	slices.SortFunc(edits, func(a, b edit) int {
		return cmp.Or(widens(a)-widens(b), cmp.Compare(a.slot, b.slot), cmp.Compare(a.value, b.value))
	})
	commands, size := []eventlog.Command{{Verb: wire.Update, Resource: id, Correction: &correction.Correction{Changes: sets}}}, 0
	for _, e := range edits {
		if size += 2*len(e.value+e.caveat) + 16; size > bytesPerMessage {
			commands, size = append(commands, eventlog.Command{Verb: wire.Update, Resource: id, Correction: &correction.Correction{}}), 0
		}
		commands[len(commands)-1].Correction.Put(e.operation, e.slot, e.value, tuple.DecodeCondition(e.caveat))
	}
	return commands
}

func (t *resources) deletable() bool { return t.policy.CanDelete(t.kind) }

func (t *resources) stands(id string, stored []byte) (bool, error) {
	r, failure := t.open(id, stored)
	own := 0
	named := t.standing(r, func(*record.Slot, record.Member) { own++ })
	t.Tuples += own + named
	return own > 0 || t.deletable() && !r.Deleted && (r.Type != "" && r.Known || named > 0), failure()
}

// end only empties a resource of a type that no mapping deletes, because none may bring it back either.
func (t *resources) end(id string) error {
	if t.deletable() {
		return t.correct(LeftOver, t.policy.ShowID(id), eventlog.Command{Verb: wire.Delete, Resource: id})
	}
	var edits []edit
	state := t.state.Edit()
	t.standing(state.Get(id), func(s *record.Slot, m record.Member) {
		edits = append(edits, edit{op.Remove, s.Name, m.Value, ""})
	})
	if state.Get(id).ChangedAt > t.AsOf || state.Err() != nil {
		t.LeftAlone++
		return state.Err()
	}
	return t.correct(LeftOver, t.policy.ShowID(id), t.commands(id, nil, edits)...)
}
