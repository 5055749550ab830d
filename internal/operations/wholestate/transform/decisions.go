package transform

import (
	"context"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// overrideFunc tells a pass what was decided about an attempt on an event, where the log alone does
// not say. Both are given by their sequence.
type overrideFunc = func(event, attempt uint64) (fold.Override, error)

// asWorkersDecided returns the pass that follows the log's policies, starting from one of them. It
// rejects the attempts that SpiceDB refused, which only their dead letters tell of.
func (t *Transformer) asWorkersDecided(ctx context.Context, loaded load.Result, policy *policylog.Version) pass {
	override := func(_, attempt uint64) (fold.Override, error) {
		if t.refusals == nil {
			refusals, err := t.readRefusals(ctx, loaded)
			if err != nil {
				return fold.Override{}, err
			}
			t.refusals = refusals
		}
		if detail, refused := t.refusals[attempt]; refused {
			return fold.Refusal(detail), nil
		}
		return fold.Override{}, nil
	}
	return pass{
		preparer: fold.Preparer{Policies: t.Archive.Policies, Policy: policy},
		override: override,
		loss:     loaded.Loss,
	}
}

func (t *Transformer) readRefusals(ctx context.Context, loaded load.Result) (map[uint64]string, error) {
	refusals := map[uint64]string{}
	// The letters are then about another log's sequences.
	if loaded.Recreated {
		return refusals, nil
	}
	letters, err := t.Letters.All(ctx)
	if err != nil {
		return nil, err
	}
	for _, letter := range letters {
		for _, attempt := range letter.RefusedAttempts {
			refusals[attempt] = letter.Error
		}
	}
	return refusals, nil
}

// LetterOf returns the letter that an event got when it was first folded. The letter has no state
// if there was none.
type LetterOf func(sequence uint64) (deadletter.Letter, error)

// deadLetterHandling says what becomes of the letters that are still dead, when events are judged again.
type deadLetterHandling uint8

const (
	// retryDead gives each another chance, at its last attempt, unless SpiceDB refused it.
	retryDead deadLetterHandling = iota
	keepDead
)

// byEarlierLetters is for judging events again, under another policy or other rules.
func byEarlierLetters(letterOf LetterOf, dead deadLetterHandling) overrideFunc {
	return func(event, attempt uint64) (fold.Override, error) {
		letter, err := letterOf(event)
		if err != nil {
			return fold.Override{}, err
		}
		return overrideByLetter(letter, attempt, dead), nil
	}
}

// overrideByLetter keeps what was decided about an event, while its meaning is worked out anew. An event
// that applied at once counts from there, and one that needed a retry counts from that retry.
func overrideByLetter(letter deadletter.Letter, attempt uint64, dead deadLetterHandling) fold.Override {
	override := fold.Override{Earlier: letter}
	isLastAttempt := attempt == letter.LastAttempt
	switch {
	case letter.State == deadletter.Declined:
		override.Outcome = outcome.Outcome{Status: outcome.Skipped, Reason: letter.Reason, Detail: letter.Error}
	case letter.State == "", letter.AppliedBeforeRemap:
		// It applied at once. Its letter, if it has one, comes from an earlier remap.
		override.Mode = engine.Lenient
	case letter.State == deadletter.Resolved && isLastAttempt:
		override.Mode = engine.Lenient
	case letter.State == deadletter.Dead && isLastAttempt && dead == retryDead && letter.Reason != outcome.Refused:
		// It has never applied, so it gets another chance on the terms of a new event.
		override.Mode = engine.Strict
	default:
		// This attempt failed, or the event was dropped.
		override.Mode = engine.RejectAll
		if letter.PartlyApplied {
			override.Mode = engine.RejectButNarrow
		}
		override.Outcome = outcome.Outcome{Status: outcome.Rejected, Reason: letter.Reason, Detail: letter.Error}
	}
	return override
}
