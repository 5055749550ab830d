package transform

import (
	"cmp"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/fold"
)

// A remap starts from a snapshot or from nothing, and cannot judge the events about retired relations. Say
// that the snapshot has editor dee, an event removes her, and a policy then drops editor. The remap would
// still have dee, and the old policy would grant her again. So retired members are copied from the state
// before the remap.

// keepRetired copies what is retired from the old state to the result of a remap.
func (t *Transformer) keepRetired(old, next *state.State) error {
	entry := fold.Entry{Policy: next.Policy}
	entry.Sequence = next.At.Sequence
	p := next.Policy.Policy
	err := state.Differences(old, next, func(key string, before, after []byte) error {
		places := slices.Concat(retiredPlaces(p, key, before), retiredPlaces(p, key, after))
		keepsWatermarks := hasRetiredPart(p, key, before)
		if len(places) == 0 && !keepsWatermarks {
			return nil
		}
		earlier := old.Edit()
		result, err := t.Stepper.Change(next, entry, func(edit *record.Edit) []tuple.Update {
			if keepsWatermarks {
				keepWatermarks(p, earlier.Peek(key), edit.Get(key))
			}
			for _, place := range places {
				keepMember(p, place, earlier, edit)
			}
			return nil
		})
		if err := cmp.Or(earlier.Err(), err); err != nil {
			return err
		}
		fold.CountLetters(&next.At, result)
		return next.Put(result.Records)
	}, record.TuplePages, record.Records)
	if err != nil {
		return err
	}
	// A snapshot may be from before a prune, and a role's actions are no tuples, so they were not copied.
	return prune(next, t.Stepper, entry, next.Policy.AlreadyPruned)
}

// retiredPlaces returns the members in one value of a state that a policy has no room for.
func retiredPlaces(p *policy.Policy, key string, value []byte) []record.Place {
	var places []record.Place
	// Damage is passed over, because mending a damaged record is one of the uses of a remap.
	_ = record.EachTupleMember(key, value, func(place record.Place, m record.Member) {
		if isRetired(p, place, m) {
			places = append(places, place)
		}
	})
	return places
}

func isRetired(p *policy.Policy, place record.Place, m record.Member) bool {
	if isLive(m) {
		return !p.AllowsTuple(record.TupleOf(place, m))
	}
	return !p.AllowsUnderSomeCondition(place.Tuple())
}

// keepMember gives one member of the remap's result the value that it had before.
func keepMember(p *policy.Policy, place record.Place, earlier, edit *record.Edit) {
	r := edit.Get(place.ID)
	if r.Type != "" && r.Type != place.Type {
		return
	}
	earlierSlot := earlier.Peek(place.ID).Slot(place.Slot)
	kept := earlierSlot.Get(place.Value)
	remapped := r.Slot(place.Slot).Get(place.Value)
	switch {
	case remapped.State != record.Unknown && !isRetired(p, place, remapped):
		// Only the old condition is retired, and the remap has ruled on the member.
		return
	case isLive(kept) && len(kept.RowCounts) > 0:
		// The remap's rows do not know of these counts, so they could never take them off.
		return
	case isLive(kept) && r.Deleted:
		// The remap has deleted the resource.
		kept.State = record.Removed
	case kept.State == record.Unknown && isLive(remapped):
		// Only the snapshot has this member, so it has been removed since.
		kept.State = record.Removed
	}
	kept.RowCounts = nil
	kept.CountEpoch = 0
	kept.DeadLetters = remapped.DeadLetters
	kept.MissingBan = remapped.MissingBan

	r.Type = place.Type
	// The subject's reference dates from the member's own last change.
	edit.Position = earlierSlot.LastChange(kept).Position
	r.Slot(place.Slot).Put(kept)
}

// hasRetiredPart reports whether a value is a record whose type, or one of whose slots, is retired.
func hasRetiredPart(p *policy.Policy, key string, value []byte) bool {
	if class, _ := record.SplitKey(key); class != record.Records || len(value) == 0 {
		return false
	}
	r, err := record.Parse(key, value)
	if err != nil || r.Type == "" {
		return false
	}
	slotIsRetired := func(slot *record.Slot) bool { return isRetiredSlot(p, r.Type, slot.Name) }
	return p.Type(r.Type) == nil || slices.ContainsFunc(r.Slots(), slotIsRetired)
}

// isRetiredSlot reports whether a slot is for tuples, of which a policy allows none.
func isRetiredSlot(p *policy.Policy, typeName, slot string) bool {
	if !record.IsRelation(slot) {
		return false
	}
	relationName := record.RelationOf(slot)
	relation := p.Relation(typeName, relationName)
	if relation == nil {
		return true
	}
	form := strings.TrimPrefix(slot, relationName)
	hasForm := func(subject tuple.SubjectType) bool {
		example := tuple.Object{Type: subject.Type}
		if subject.Wildcard {
			example.ID = names.Any
		}
		return record.FormOf(record.SubjectValue(example, subject.Relation)) == form
	}
	return form != "" && !slices.ContainsFunc(relation.Subjects(), hasForm)
}

// keepWatermarks copies what orders later events against the retired parts of a record.
func keepWatermarks(p *policy.Policy, earlier, r *record.Record) {
	if r.Type != "" && r.Type != earlier.Type {
		return
	}
	r.Type = earlier.Type
	if p.Type(r.Type) == nil {
		r.TakeLifeOf(earlier)
	}
	for _, earlierSlot := range earlier.Slots() {
		if isRetiredSlot(p, r.Type, earlierSlot.Name) {
			slot := r.Slot(earlierSlot.Name)
			slot.WasReplaced = earlierSlot.WasReplaced
			slot.Replaced = earlierSlot.Replaced
			slot.Forgotten = earlierSlot.Forgotten
		}
	}
}
