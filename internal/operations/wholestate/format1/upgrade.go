// Package format1 takes over what a release with the first stored format decided.
//
// Format 1 kept too little to go on from. So the log is folded for what it lacks: the identities of
// events, the order of each subject, and history. Today's rules could decide an old event in another
// way, so the members are then put right from the old records, and from SpiceDB.
package format1

import (
	"context"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate/archive"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/operations/wholestate/transform"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Upgrader is a load.Upgrader.
type Upgrader struct {
	Archive     *archive.Archive
	Letters     *deadletter.Store
	Transformer *transform.Transformer
	Scratch     *scratch.DB
}

// Upgrade returns a state of today's format with the same tuples as one of format 1. The view is nil
// unless SpiceDB is at the old state's position.
func (u *Upgrader) Upgrade(ctx context.Context, old *state.State, view *deployment.View) (*state.State, error) {
	policy, err := u.Archive.FirstPolicy(ctx)
	if err != nil {
		return nil, err
	}
	letters, err := u.oldLetters(ctx, old)
	if err != nil {
		return nil, err
	}
	logComplete := u.Archive.LogState().Complete
	s, err := u.Transformer.FoldFormat1(ctx, policy, old.At.Sequence, func(sequence uint64) (deadletter.Letter, error) {
		return letters[sequence], nil
	})
	if err != nil {
		return nil, err
	}

	exported, err := u.export(ctx, view)
	if err != nil {
		return nil, err
	}
	records := recordAdopter{state: s, exported: exported, logComplete: logComplete}
	err = state.Differences(old, s, func(id string, before, _ []byte) error {
		return records.adopt(id, before)
	}, record.Records)
	if err != nil {
		return nil, err
	}
	s.At.Position = old.At.Position
	s.At.UpgradedAt = old.At.Sequence
	s.Recovery = state.NeedsSnapshot

	// If the letters are gone, the fold has made them again as well as anything can.
	if len(letters) == 0 && old.At.LetterStore != u.Letters.ID {
		return s, nil
	}
	if err := u.replaceLetters(ctx, s, letters); err != nil {
		return nil, err
	}
	return s, nil
}

// Reconstruct is for an operator who has lost the state of format 1. It folds the messages before
// the log's first policy. Their dead letters, if those are left, say which of them applied.
func (u *Upgrader) Reconstruct(ctx context.Context, first *policylog.Version) (*state.State, error) {
	letters, err := u.Letters.All(ctx)
	if err != nil {
		return nil, err
	}
	s, err := u.Transformer.FoldFormat1(ctx, first, first.Sequence-1, func(sequence uint64) (deadletter.Letter, error) {
		return letters[sequence].Letter, nil
	})
	if err != nil {
		return nil, err
	}
	s.At.UpgradedAt = s.At.Sequence
	s.Recovery = state.NeedsSnapshot
	return s, nil
}

// StateAt estimates the state at a sequence before the upgrade, from the letters of a later state.
// It can be no more than that, because the rules of format 1 are gone.
func (u *Upgrader) StateAt(ctx context.Context, current *state.State, sequence uint64) (*state.State, error) {
	first, err := u.Archive.FirstPolicy(ctx)
	if err != nil {
		return nil, err
	}
	return u.Transformer.FoldFormat1(ctx, first, sequence, func(event uint64) (deadletter.Letter, error) {
		return fold.Letter(current.Edit(), event)
	})
}

// export copies a view's tuples, by their state.TupleKey. It returns nil if there is no view.
func (u *Upgrader) export(ctx context.Context, view *deployment.View) (*scratch.Space, error) {
	if view == nil {
		return nil, nil
	}
	tuples := u.Scratch.NewSpace()
	err := view.Export(ctx, func(t tuple.Tuple) error { return tuples.Set(state.TupleKey(t), nil) })
	return tuples, err
}

// oldLetters returns the letters in the bucket, and those of batches that had not reached it yet.
func (u *Upgrader) oldLetters(ctx context.Context, old *state.State) (map[uint64]deadletter.Letter, error) {
	stored, err := u.Letters.All(ctx)
	if err != nil {
		return nil, err
	}
	letters := map[uint64]deadletter.Letter{}
	for sequence, letter := range stored {
		// An old worker that is still running may have gone on since the state was read.
		if letter.State != "" && sequence <= old.At.Sequence {
			letters[sequence] = letter.Letter
		}
	}
	err = old.EachLetter(func(letter deadletter.Letter) error {
		letters[letter.Sequence] = letter
		return nil
	})
	return letters, err
}

// replaceLetters puts the old letters in place of those that the fold made.
func (u *Upgrader) replaceLetters(ctx context.Context, s *state.State, letters map[uint64]deadletter.Letter) error {
	err := s.EachLetter(func(letter deadletter.Letter) error {
		return s.Change(func(edit *record.Edit) { fold.ForgetLetter(edit, letter.Sequence) })
	})
	if err != nil {
		return err
	}
	s.At.DeadLetters = 0
	s.At.Revoking = 0
	s.At.LastLetter = 0
	for _, sequence := range slices.Sorted(maps.Keys(letters)) {
		letter := letters[sequence]
		var message stream.Message
		if letter.State == deadletter.Dead {
			message, err = u.Archive.Log.At(ctx, sequence)
			if err != nil {
				return err
			}
		}
		result, err := u.Transformer.Stepper.AdoptLetter(s, letter, message, s.Policy)
		if err != nil {
			return err
		}
		fold.CountLetters(&s.At, result)
		if err := s.Put(result.Records); err != nil {
			return err
		}
	}
	return nil
}
