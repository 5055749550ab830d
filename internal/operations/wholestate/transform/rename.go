package transform

import (
	"bytes"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/stream"
)

// renameAtEntry carries out the renames of a policy's entry.
func renameAtEntry(s *state.State, stepper fold.Stepper, entry fold.Entry) error {
	// The first policy also governs the messages before it, so their state has the new names already.
	if s.Policy.Sequence == entry.Sequence {
		return nil
	}
	return rename(s, stepper, entry, entry.Policy.EntryRenames())
}

// renameSinceSnapshot gives a snapshot's state the names of the policy that a remap has put in it.
// The remap reads every later message under those names, and passes over the entries that made them.
func renameSinceSnapshot(s *state.State, stepper fold.Stepper) error {
	for _, step := range s.Policy.Renames.Steps(s.At.Sequence, s.Policy.Sequence) {
		entry := fold.Entry{Message: stream.Message{Sequence: step.At}, Policy: s.Policy}
		if err := rename(s, stepper, entry, step.Renames); err != nil {
			return err
		}
	}
	return nil
}

// rename moves all that a state has of some relations to their new names.
func rename(s *state.State, stepper fold.Stepper, entry fold.Entry, renames tuple.Renames) error {
	if len(renames) == 0 {
		return nil
	}
	err := s.Each(func(id string, value []byte) error {
		if !mayHold(value, renames) {
			return nil
		}
		result, err := stepper.Change(s, entry, func(edit *record.Edit) []tuple.Update {
			return engine.Rename(entry.Policy.Policy, edit.Get(id), renames)
		})
		if err != nil {
			return err
		}
		fold.CountLetters(&s.At, result)
		return s.Put(result.Records)
	}, record.Records)
	if err != nil {
		return err
	}
	return s.EachLetter(func(letter deadletter.Letter) error {
		if len(letter.Revokes) == 0 {
			return nil
		}
		return s.Set(fold.LetterKey(letter.Sequence), stepper.RenameRevocations(letter, renames).Encode())
	})
}

// mayHold spares the decoding of a record that has neither the old names nor the new ones.
func mayHold(stored []byte, renames tuple.Renames) bool {
	return record.HasPages(stored) || slices.ContainsFunc(renames, func(r tuple.Rename) bool {
		return bytes.Contains(stored, []byte(r.From)) || bytes.Contains(stored, []byte(r.To))
	})
}
