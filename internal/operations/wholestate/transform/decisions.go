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

// deadPolicy says what becomes of the letters that are still dead, when events are judged again.
type deadPolicy uint8

const (
	// retryDead gives each another chance, at its last attempt, unless SpiceDB refused it.
	retryDead deadPolicy = iota
	keepDead
)

// byEarlierLetters is for judging events again, under another policy or other rules.
func byEarlierLetters(letterOf LetterOf, dead deadPolicy) overrideFunc {
	return func(event, attempt uint64) (fold.Override, error) {
		letter, err := letterOf(event)
		if err != nil {
			return fold.Override{}, err
		}
		return overrideByLetter(letter, attempt, dead), nil
	}
}

// overrideByLetter makes an event count from the attempt at which it applied, and not before.
func overrideByLetter(letter deadletter.Letter, attempt uint64, dead deadPolicy) fold.Override {
	override := fold.Override{Earlier: letter}
	// An event that once applied takes effect in its own place, whatever became of its letter since.
	appliedInPlace := letter.State == "" || letter.AppliedBeforeRemap
	if appliedInPlace || letter.State == deadletter.Resolved {
		override.Mode = engine.Lenient
	}
	if letter.State == deadletter.Declined {
		override.Outcome = outcome.Outcome{Status: outcome.Skipped, Reason: letter.Reason, Detail: letter.Error}
		return override
	}
	if appliedInPlace {
		return override
	}

	staysDead := letter.State == deadletter.Dead && (dead == keepDead || letter.Reason == outcome.Refused)
	if attempt != letter.LastAttempt || letter.State == deadletter.Dropped || staysDead {
		override.Mode = engine.RejectAll
		if letter.PartlyApplied {
			override.Mode = engine.RejectButNarrow
		}
		override.Outcome = outcome.Outcome{Status: outcome.Rejected, Reason: letter.Reason, Detail: letter.Error}
	}
	return override
}
