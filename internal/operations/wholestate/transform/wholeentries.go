package transform

import (
	"bytes"
	"context"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// changeWholeState applies an entry that no batch can hold: a remap, a policy that prunes, renames or
// needs a new index, or the truncate of a table. The entry's own step comes after this.
func (t *Transformer) changeWholeState(ctx context.Context, s *state.State, stepper fold.Stepper, entry fold.Entry) error {
	switch entry.Kind {
	case eventlog.Remap:
		return t.replaceByRemap(ctx, s, entry)
	case eventlog.Policy:
		if err := prune(s, stepper, entry, entry.Policy.PruneNow); err != nil {
			return err
		}
		if err := renameAtEntry(s, stepper, entry); err != nil {
			return err
		}
		return indexReferences(s, entry.Policy)
	default:
		return truncate(s, stepper, entry)
	}
}

func (t *Transformer) replaceByRemap(ctx context.Context, s *state.State, entry fold.Entry) error {
	remapped, err := t.remap(ctx, s, s.Policy, entry.Version)
	if err != nil {
		return err
	}
	// The remap's records are the state's from here on, so no later remap may resume it.
	t.lastRemap = nil
	*s = *remapped.State
	s.At.RemappedAt = entry.Sequence
	return nil
}

func truncate(s *state.State, stepper fold.Stepper, entry fold.Entry) error {
	// When events are judged again, a truncate that was a dead letter stays one.
	override, err := stepper.OverrideFor(entry.Sequence, entry.Sequence)
	if err != nil || override.Mode.Rejects() {
		return err
	}
	return s.EachWithPrefix(entry.Plan.Truncates(), func(id string, _ []byte) error {
		result, err := stepper.TruncateRow(s, entry, id)
		if err != nil {
			return err
		}
		fold.CountLetters(&s.At, result)
		return s.Put(result.Records)
	})
}

// isLive reports whether a member has a tuple, or is waiting to get one.
func isLive(m record.Member) bool { return m.State == record.Present || m.State == record.Deferred }

// prune removes the tuples of some forms. It leaves tombstones, so that they stay gone if the forms return.
func prune(s *state.State, stepper fold.Stepper, entry fold.Entry, pruned []policylog.Form) error {
	forms := policylog.Set(pruned)
	if len(forms) == 0 {
		return nil
	}
	relations := map[string]bool{}
	for form := range forms {
		relations[form.Relation] = true
	}
	// History shows a tuple on both its ends. Only the outgoing policy knows an end whose type goes.
	entry.Policy = s.Policy
	return s.Each(func(key string, value []byte) error {
		var places []record.Place
		err := record.EachTupleMember(key, value, func(place record.Place, m record.Member) {
			if isLive(m) && forms[policylog.FormOf(record.TupleOf(place, m))] {
				places = append(places, place)
			}
		})
		if err != nil {
			return err
		}
		class, _ := record.SplitKey(key)
		mayBeRole := class == record.Records && bytes.Contains(value, []byte(record.Actions))
		if len(places) == 0 && !mayBeRole {
			return nil
		}
		result, err := stepper.Change(s, entry, func(edit *record.Edit) []tuple.Update {
			deletes := removeMembers(edit, places)
			if mayBeRole {
				pruneActions(edit.Get(key), relations)
			}
			return deletes
		})
		if err != nil {
			return err
		}
		fold.CountLetters(&s.At, result)
		return s.Put(result.Records)
	}, record.TuplePages, record.Records)
}

// removeMembers returns the deletes for those of the members that had a tuple.
func removeMembers(edit *record.Edit, places []record.Place) []tuple.Update {
	var deletes []tuple.Update
	for _, place := range places {
		slot := edit.Get(place.ID).Slot(place.Slot)
		m := slot.Get(place.Value)
		if m.State == record.Present {
			deletes = append(deletes, tuple.Update{Tuple: place.Tuple().Key(), Delete: true})
		}
		m.State = record.Removed
		slot.Put(m)
	}
	return deletes
}

// pruneActions takes from a role the actions whose last tuple has gone.
func pruneActions(role *record.Record, prunedRelations map[string]bool) {
	actions := role.Slot(record.Actions)
	grants := role.Slot(record.DerivedTuples).Values()
	for _, action := range actions.All() {
		relation := action.Value + names.ActionSuffix
		if !prunedRelations[relation] {
			continue
		}
		stillGranted := slices.ContainsFunc(grants, func(grant string) bool {
			return record.DecodeTuple(grant, role.ID).Relation == relation
		})
		if !stillGranted {
			action.State = record.Removed
			actions.Put(action)
		}
	}
}

// indexReferences lists members on their subjects' records, where a new policy's deletes must find
// them.
func indexReferences(s *state.State, policy *policylog.Version) error {
	if !policy.NeedsReindex {
		return nil
	}
	return s.Each(func(key string, value []byte) error {
		var unindexed []record.Place
		err := record.EachTupleMember(key, value, func(place record.Place, m record.Member) {
			if isLive(m) && !m.Indexed && op.IsIndexed(policy.Policy, place.Slot, place.Value) {
				unindexed = append(unindexed, place)
			}
		})
		if err != nil || len(unindexed) == 0 {
			return err
		}
		return s.Change(func(edit *record.Edit) {
			for _, place := range unindexed {
				slot := edit.Get(place.ID).Slot(place.Slot)
				m := slot.Get(place.Value)
				// The reference dates from the member's own last change, and not from the policy.
				edit.Position = slot.LastChange(m).Position
				m.Indexed = true
				slot.Put(m)
			}
		})
	}, record.TuplePages, record.Records)
}
