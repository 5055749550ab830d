package reconcile

import (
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

// typeScope reconciles the resources of a type with an export of events that state each one.
type typeScope struct {
	*corrector
	resourceType *policy.Type
	// natsSubject is the one that mappings see the events on, or empty.
	natsSubject string
	// now is the one moment by which all expiries are judged.
	now     time.Time
	covered coverage
}

func newTypeScope(c *corrector, typeName, natsSubject string) (*typeScope, error) {
	resourceType := c.policy.Type(typeName)
	if resourceType == nil {
		var known []string
		for _, t := range c.policy.Types() {
			known = append(known, t.Name)
		}
		hint := text.Hint(typeName, known)
		return nil, fmt.Errorf("%w: the policy has no type %s%s", ErrUnknown, text.Quote(typeName), hint)
	}
	return &typeScope{
		corrector:    c,
		resourceType: resourceType,
		natsSubject:  natsSubject,
		now:          time.Now(),
		covered:      coverage{},
	}, nil
}

func (s *typeScope) idPrefix() string { return s.policy.IDPrefix(s.resourceType) }

func (s *typeScope) parse(line eventfile.Event) ([]entry, error) {
	message := &planner.Message{Subject: s.natsSubjectOf(line), Data: line.Payload}
	plan := planner.Plan(s.policy, planner.Event{Message: message})
	if plan.Problem != nil {
		return nil, errors.New(plan.Problem.Detail)
	}
	var entries []entry
	for _, operation := range plan.Operations {
		switch operation := operation.(type) {
		case *op.Delete:
			if operation.Type == s.resourceType {
				return nil, errors.New("it is a delete, and an export lists only what exists")
			}
		case *op.Write:
			if operation.Type != s.resourceType {
				continue
			}
			for _, change := range operation.Changes {
				s.covered.add(change)
			}
			entries = append(entries, entry{id: operation.Resource.ID, data: packChanges(operation.Changes)})
		}
	}
	if len(entries) == 0 {
		return nil, fmt.Errorf("it says nothing of a %s", s.resourceType.Name)
	}
	return entries, nil
}

// natsSubjectOf falls back on the subject that the event would be published on. Finding that means
// parsing the event once more, so it is done only if a mapping will look.
func (s *typeScope) natsSubjectOf(line eventfile.Event) string {
	mappings := s.policy.Mappings()
	if s.natsSubject == "" && mappings != nil && mappings.Matches(mapping.OnSubject) {
		return s.log.UsualSubject(line.Payload)
	}
	return s.natsSubject
}

func (s *typeScope) correctListed(id string, stored []byte, entries [][]byte) error {
	r, readErr := openRecord(s.state, id, stored)
	desired := desiredSlots(entries)
	current := s.liveTuples(r)
	s.result.Tuples += len(current) + countReferences(r)

	edits := s.removals(current, desired)
	var replaced []correction.Change
	for _, name := range slices.Sorted(maps.Keys(desired)) {
		slot := desired[name]
		if !s.isReplaced(name) {
			edits = append(edits, s.additions(r.Slot(name), slot)...)
			continue
		}
		values := slices.Sorted(maps.Keys(slot.members))
		if !slices.Equal(values, r.Slot(name).Values()) || !exists(r) {
			change := correction.Change{Slot: name, Action: op.Set, Values: values, IsList: slot.isList}
			replaced = append(replaced, change)
		}
	}
	if err := readErr(); err != nil {
		return err
	}

	if !exists(r) {
		commands := s.commands(id, replaced, edits)
		commands[0].Verb = wire.Create
		return s.correct(Missing, s.policy.ShowID(id), commands...)
	}
	if len(replaced) == 0 && len(edits) == 0 {
		return nil
	}
	return s.correct(Different, s.policy.ShowID(id), s.commands(id, replaced, edits)...)
}

// isReplaced reports whether a slot is corrected by a set, and not by edits. That holds for what is
// no relation, such as an attribute, and for a binding's role, of which there is exactly one.
func (s *typeScope) isReplaced(slot string) bool {
	isRoleOfBinding := s.resourceType.Kind == policy.Binding && slot == names.Role
	return isRoleOfBinding || !record.IsRelation(slot)
}

// removals returns an edit for each tuple that the export should list and does not.
func (s *typeScope) removals(current []liveTuple, desired map[string]desiredSlot) []tupleEdit {
	var edits []tupleEdit
	for _, t := range current {
		slot, isSlotListed := desired[t.slot]
		_, isListed := slot.members[t.value]
		switch {
		case isListed:
		case t.slot == record.DerivedTuples:
			// The engine keeps these in step with the other slots.
		case !s.covered.includes(t.slot, t.value):
			s.result.addUncovered(record.RelationOf(t.slot))
			s.result.NoneCovered = len(s.covered) == 0
		case isSlotListed && s.isReplaced(t.slot):
			// The set of this slot removes it.
		default:
			edits = append(edits, t.removal())
		}
	}
	return edits
}

// additions returns an edit for each subject that a relation lacks, or has under another condition.
func (s *typeScope) additions(stored *record.Slot, desired desiredSlot) []tupleEdit {
	var edits []tupleEdit
	for value, condition := range desired.members {
		if s.needsAdding(stored.Get(value), condition) {
			edits = append(edits, tupleEdit{action: op.Add, slot: stored.Name, value: value, condition: condition})
		}
	}
	return edits
}

func (s *typeScope) needsAdding(stored record.Member, desired tuple.Condition) bool {
	if !s.isLive(stored) {
		// A tuple that has expired is as good as none.
		return !desired.Expired(s.now)
	}
	return stored.Condition != desired.Encode()
}

func (s *typeScope) checkUnlisted(id string, stored []byte) (leftOver bool, err error) {
	r, readErr := openRecord(s.state, id, stored)
	own := len(s.liveTuples(r))
	references := countReferences(r)
	s.result.Tuples += own + references

	isInUse := exists(r) || (!r.Deleted && references > 0)
	needsDelete := isInUse && s.policy.CanDelete(s.resourceType)
	return own > 0 || needsDelete, readErr()
}

// removeLeftOver deletes a resource. If no mapping deletes its type, none may be able to bring it
// back either, so then it only removes the resource's tuples.
func (s *typeScope) removeLeftOver(id string) error {
	name := s.policy.ShowID(id)
	if s.policy.CanDelete(s.resourceType) {
		return s.correct(LeftOver, name, eventlog.Command{Verb: wire.Delete, Resource: id})
	}
	edit := record.NewEdit(s.state.Records)
	r := edit.Get(id)
	var removals []tupleEdit
	for _, t := range s.liveTuples(r) {
		removals = append(removals, t.removal())
	}
	if err := edit.Err(); err != nil {
		return err
	}
	// A delete would yield to any later event about the resource, so these removals do the same.
	if r.LastAliveAt > s.asOf {
		s.result.LeftAlone++
		return nil
	}
	return s.correct(LeftOver, name, s.commands(id, nil, removals)...)
}

func (s *typeScope) commands(id string, replaced []correction.Change, edits []tupleEdit) []eventlog.Command {
	sortNarrowingFirst(edits, s.widens)
	return updateCommands(id, replaced, edits)
}

// widens reports whether an edit can give access: it adds a grant, or removes a ban.
func (s *typeScope) widens(e tupleEdit) bool {
	isBan := s.policy.Direction(s.resourceType.Name, record.RelationOf(e.slot)) == zed.Narrows
	if isBan {
		return e.action == op.Remove
	}
	return e.action == op.Add
}

// liveTuple is a member of a record that has a tuple in force.
type liveTuple struct{ slot, value string }

func (t liveTuple) removal() tupleEdit {
	return tupleEdit{action: op.Remove, slot: t.slot, value: t.value}
}

func (s *typeScope) liveTuples(r *record.Record) []liveTuple {
	var tuples []liveTuple
	for _, slot := range r.Slots() {
		if !record.HoldsTuples(slot.Name) {
			continue
		}
		for _, m := range slot.All() {
			if s.isLive(m) {
				tuples = append(tuples, liveTuple{slot: slot.Name, value: m.Value})
			}
		}
	}
	return tuples
}

func (s *typeScope) isLive(m record.Member) bool {
	return m.State == record.Present && !tuple.DecodeCondition(m.Condition).Expired(s.now)
}

// countReferences counts the tuples of other resources that have this one as their subject.
func countReferences(r *record.Record) int {
	return len(r.References(func(_, _ string) bool { return true }))
}

// exists reports whether an event has stated the resource, and none has deleted it since.
func exists(r *record.Record) bool { return r.Type != "" && r.Known && !r.Deleted }
