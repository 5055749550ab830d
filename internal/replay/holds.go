package replay

import (
	"cmp"
	"context"

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/translator"
)

// findHolds returns the attempts that must fail as they did live, whatever the
// policy says now. A marker proves that the attempt before it failed. So a
// retried event applies where its last retry stands, as it did for the worker,
// and a dropped one never applies. What SpiceDB refused stays dead until a retry.
func (r *Replay) findHolds(ctx context.Context, to uint64) (map[uint64]*translator.Outcome, error) {
	holds := map[uint64]*translator.Outcome{}
	hold := func(attempt, sequence uint64) {
		letter := r.stored[sequence]
		holds[attempt] = &translator.Outcome{
			Status: translator.Rejected, Reason: cmp.Or(letter.Reason, translator.Refused), Detail: cmp.Or(letter.Error, "it was a dead letter at the time"),
		}
	}
	lastAttempt := map[uint64]uint64{}
	err := r.d.Log.Scan(ctx, 1, to, func(message stream.Message) error {
		_, marker, err := r.d.Log.Decode(message)
		if marker != nil && marker.After == cmp.Or(lastAttempt[marker.Sequence], marker.Sequence) {
			hold(marker.After, marker.Sequence)
			lastAttempt[marker.Sequence] = message.Sequence
		}
		return err
	}, r.d.Log.MarkerSubjects()...)
	for sequence, letter := range r.stored {
		if letter.State == deadletter.Dead && (letter.Reason == translator.Refused || r.KeepDead) {
			hold(letter.LastAttempt, sequence)
		}
	}
	return holds, err
}

// foldedTooEarly reports whether an attempt that was let through must now be held.
func (r *Replay) foldedTooEarly(holds map[uint64]*translator.Outcome) bool {
	failed := map[uint64]bool{}
	for _, letter := range r.letters {
		failed[letter.LastAttempt] = letter.State == deadletter.Dead
	}
	for attempt := range holds {
		if r.Base < attempt && attempt <= r.At.Sequence && r.holds[attempt] == nil && !failed[attempt] {
			return true
		}
	}
	return false
}
