// Package triage finds, groups, shows, retries and drops dead letters, for the command line and
// the console alike.
//
// Index.Select finds the letters that a Filter means. An Inspector shows them, and says what a
// retry would do. Submit puts retries or drops in the log, where a worker carries them out.
package triage

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/stores/deadletter"
)

// ErrNotDead means that a filter names a sequence which has no letter in the wanted state.
var ErrNotDead = errors.New("not a dead letter")

// Lookup says which letters a filter may name by their sequences.
type Lookup uint8

const (
	// SameState takes only dead letters, or only dropped ones if the filter asks for those.
	SameState Lookup = iota
	// AnyState also takes a letter that has been retried or dropped since, so that it can be shown.
	AnyState
)

// Select returns the letters that a filter means. It reads those that are named by their sequences
// straight from the store, so that a command about one letter need not read them all.
func (x *Index) Select(ctx context.Context, store *deadletter.Store, f Filter, lookup Lookup) (Selection, error) {
	var candidates []*Letter
	var err error
	if f.Sequences == nil {
		candidates, err = x.inState(ctx, store, f.state())
	} else {
		candidates, err = readNamed(ctx, store, f, lookup)
	}
	if err != nil {
		return Selection{}, err
	}
	return f.apply(candidates), nil
}

func readNamed(ctx context.Context, store *deadletter.Store, f Filter, lookup Lookup) ([]*Letter, error) {
	stored, err := store.Select(ctx, f.Sequences)
	if err != nil {
		return nil, err
	}
	sequences := slices.Sorted(slices.Values(f.Sequences))
	causes := classifier{}
	var letters []*Letter
	for _, sequence := range slices.Compact(sequences) {
		letter := stored[sequence].Letter
		if letter.State == "" || letter.State == deadletter.Declined {
			return nil, fmt.Errorf("sequence %d is %w", sequence, ErrNotDead)
		}
		if lookup == SameState && letter.State != f.state() {
			return nil, wrongStateError{sequence: letter.Sequence, state: letter.State}
		}
		letters = append(letters, causes.classify(letter))
	}
	return letters, nil
}

// wrongStateError is about a letter that exists, but not in the state that the filter asks for.
type wrongStateError struct {
	sequence uint64
	state    deadletter.State
}

func (e wrongStateError) Unwrap() error { return ErrNotDead }

func (e wrongStateError) Error() string {
	if e.state == deadletter.Dead {
		return fmt.Sprintf("sequence %d has not been dropped", e.sequence)
	}
	return fmt.Sprintf("sequence %d is no longer a dead letter: it was %s", e.sequence, e.state)
}
