package replay

import (
	"cmp"
	"context"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// turn does what an entry does to the whole state, if anything, ahead of its own step.
func (r *Replay) turn(ctx context.Context, s *State, entry fold.Entry, folder fold.Stepper) error {
	switch {
	case !entry.ChangesWholeState():
		return nil
	case entry.Kind == eventlog.Remap:
		return r.takeRemap(ctx, s, entry.Sequence)
	case entry.Kind == eventlog.Policy:
		return cmp.Or(s.prune(folder, entry), s.link(entry))
	}
	// In a remap, one that was a dead letter stays one.
	if folder.OverrideFor != nil {
		if ruling, err := folder.OverrideFor(entry.Sequence, entry.Sequence); err != nil || ruling.Mode.Rejects() {
			return err
		}
	}
	return s.EachWithPrefix(entry.Plan.Truncates(), func(id string, _ []byte) error {
		result, err := folder.TruncateRow(s, entry, id)
		fold.CountLetters(&s.At, result)
		return cmp.Or(err, s.Put(result.Records))
	})
}

// EachWithPrefix passes on the records whose IDs start with a text.
func (s *State) EachWithPrefix(prefix string, each func(id string, value []byte) error) error {
	return scratch.Join(s.spaces(), scratch.Range{From: prefix, To: prefix + "\xff"}, func(key string, values [][]byte) error {
		if value := pick(values); len(value) > 0 {
			return each(key, value)
		}
		return nil
	})
}

// link lists members on their subjects' records, where the new policy's deletes must find them.
func (s *State) link(entry fold.Entry) error {
	if !entry.Policy.Links {
		return nil
	}
	return s.each(func(key string, value []byte) error {
		var unlinked []record.Place
		err := record.EachTupleMember(key, value, func(place record.Place, m record.Member) {
			if (m.State == record.Present || m.State == record.Deferred) && !m.Indexed && op.IsIndexed(entry.Policy.Policy, place.Slot, place.Value) {
				unlinked = append(unlinked, place)
			}
		})
		if err != nil || unlinked == nil {
			return err
		}
		return s.change(func(edit *record.Edit) {
			for _, place := range unlinked {
				slot := edit.Get(place.ID).Slot(place.Slot)
				m := slot.Get(place.Value)
				m.Indexed, edit.Position = true, slot.LastChange(m).Position
				slot.Put(m)
			}
		})
	}, record.TuplePages, record.Records)
}
