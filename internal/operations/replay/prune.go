package replay

import (
	"bytes"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// prune ends the tuples of the forms that a policy's entry lists, so that they stay gone if the forms return.
func (s *State) prune(folder fold.Stepper, entry fold.Entry) error {
	forms, relations := policylog.Set(entry.Policy.Prune), map[string]bool{}
	if len(forms) == 0 {
		return nil
	}
	for form := range forms {
		relations[form.Relation] = true
	}
	// History shows the tuples on both their ends, also on one whose type goes.
	entry.Policy = s.Policy
	return s.each(func(key string, value []byte) error {
		var ending []record.Place
		err := record.EachTupleMember(key, value, func(place record.Place, m record.Member) {
			if (m.State == record.Present || m.State == record.Deferred) && forms[policylog.FormOf(record.TupleOf(place, m))] {
				ending = append(ending, place)
			}
		})
		class, _ := record.SplitKey(key)
		isRole := class == record.Records && bytes.Contains(value, []byte(record.Actions))
		if err != nil || len(ending) == 0 && !isRole {
			return err
		}
		result, err := folder.Change(s, entry, func(edit *record.Edit) (updates []tuple.Update) {
			for _, place := range ending {
				slot := edit.Get(place.ID).Slot(place.Slot)
				m := slot.Get(place.Value)
				if m.State == record.Present {
					updates = append(updates, tuple.Update{Tuple: place.Tuple().Key(), Delete: true})
				}
				m.State = record.Removed
				slot.Put(m)
			}
			if isRole {
				pruneActions(edit.Get(key), relations)
			}
			return updates
		})
		if err != nil {
			return err
		}
		fold.CountLetters(&s.At, result)
		return s.Put(result.Records)
	}, record.TuplePages, record.Records)
}

// pruneActions takes from a role the actions whose last tuple has gone.
func pruneActions(role *record.Record, relations map[string]bool) {
	actions, grants := role.Slot(record.Actions), role.Slot(record.DerivedTuples).Values()
	for _, m := range actions.All() {
		relation := m.Value + names.ActionSuffix
		if relations[relation] && !slices.ContainsFunc(grants, func(grant string) bool {
			return record.DecodeTuple(grant, role.ID).Relation == relation
		}) {
			m.State = record.Removed
			actions.Put(m)
		}
	}
}
