package triage

import (
	"context"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
)

// markersAtOnce bounds the markers that wait in the log. A revocation that is published meanwhile
// then waits behind only that many.
const markersAtOnce = 2000

// Action is what an operator does with dead letters.
type Action uint8

const (
	// Retry applies a letter's event again, in its original place.
	Retry Action = iota
	// Drop gives up on it for good.
	Drop
)

func (a Action) progressLabel() string {
	if a == Drop {
		return "dropping"
	}
	return "retrying"
}

// Request asks for a retry or a drop.
type Request struct {
	Action Action
	// By names the operator, and Note gives their reason. The log keeps both.
	By, Note string
	// Await returns once the log is applied up to a sequence.
	Await func(sequence uint64) error
	// Progress may be nil.
	Progress progress.Func
}

// Validate refuses a note that the log would cut short.
func (r Request) Validate() error {
	if len(r.Note) > fold.MaxNote {
		return fmt.Errorf("a note may have %d bytes", fold.MaxNote)
	}
	return nil
}

// Submit appends a marker to the log for each letter, waits until a worker has applied them, and
// reads from the store what became of the letters.
func Submit(
	ctx context.Context, log *eventlog.Log, store *deadletter.Store, letters []deadletter.Letter, request Request,
) ([]Result, error) {
	if err := request.Validate(); err != nil {
		return nil, err
	}
	if len(letters) == 0 {
		return []Result{}, nil
	}
	if appended, err := request.appendAndAwait(ctx, log, letters); err != nil {
		return nil, fmt.Errorf("%w; %d of %s are in the log, and it is safe to run this again",
			err, appended, text.Count(len(letters), "order"))
	}
	return readResults(ctx, store, letters)
}

// appendAndAwait also says how many markers are in the log if it fails.
func (r Request) appendAndAwait(ctx context.Context, log *eventlog.Log, letters []deadletter.Letter) (int, error) {
	appended := 0
	for chunk := range slices.Chunk(letters, markersAtOnce) {
		r.Progress.Report(r.Action.progressLabel(), uint64(appended), uint64(len(letters)))
		sequences, err := log.Append(ctx, r.markers(log, chunk)...)
		appended += len(sequences)
		if err != nil {
			return appended, err
		}
		if err := r.Await(sequences[len(sequences)-1]); err != nil {
			return appended, err
		}
	}
	return appended, nil
}

func (r Request) markers(log *eventlog.Log, letters []deadletter.Letter) []*nats.Msg {
	messages := make([]*nats.Msg, len(letters))
	for i, letter := range letters {
		messages[i] = log.MarkerMessage(eventlog.Marker{
			Sequence: letter.Sequence,
			After:    letter.LastAttempt,
			Drop:     r.Action == Drop,
			By:       r.By,
			Note:     r.Note,
		})
	}
	return messages
}

func readResults(ctx context.Context, store *deadletter.Store, letters []deadletter.Letter) ([]Result, error) {
	sequences := make([]uint64, len(letters))
	for i, letter := range letters {
		sequences[i] = letter.Sequence
	}
	stored, err := store.Select(ctx, sequences)
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(sequences))
	for i, sequence := range sequences {
		results[i] = resultOf(stored[sequence].Letter)
	}
	return results, nil
}
