package transform

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Entries pass from the goroutine that decodes them to the one that folds them in chunks, which
// costs far less than passing each.
const (
	chunkEntries = 256
	chunkBytes   = 1 << 20
	chunksAhead  = 4
)

// Target is a state that a Loop folds into.
type Target interface {
	engine.State
	// Before sees each entry ahead of its step. An error ends the loop.
	Before(ctx context.Context, entry fold.Entry) error
	// Store takes the result of the entry's step.
	Store(entry fold.Entry, result fold.Result) error
}

// Loop folds the log, for every operation that does so outside a worker's batches. The worker has
// a loop of its own that overlaps folding with writing, around the same Stepper.
type Loop struct {
	Log      *eventlog.Log
	Preparer fold.Preparer
	Stepper  fold.Stepper
	// AfterChunk, if set, is called every few hundred entries, and after the last.
	AfterChunk func()
}

// Run folds the messages from one sequence to another. It decodes on one core and folds on another.
func (l Loop) Run(ctx context.Context, target Target, from, to uint64) error {
	chunks := make(chan []fold.Entry, chunksAhead)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		return l.decode(ctx, from, to, chunks)
	})
	group.Go(func() error {
		for chunk := range chunks {
			if err := l.fold(ctx, target, chunk); err != nil {
				return err
			}
			if l.AfterChunk != nil {
				l.AfterChunk()
			}
		}
		return nil
	})
	return group.Wait()
}

func (l Loop) fold(ctx context.Context, target Target, entries []fold.Entry) error {
	for _, entry := range entries {
		if err := target.Before(ctx, entry); err != nil {
			return err
		}
		result, err := l.Stepper.Step(target, entry)
		if err != nil {
			return err
		}
		if err := target.Store(entry, result); err != nil {
			return err
		}
	}
	return nil
}

func (l Loop) decode(ctx context.Context, from, to uint64, chunks chan<- []fold.Entry) error {
	var chunk []fold.Entry
	size := 0
	send := func() error {
		select {
		case chunks <- chunk:
			chunk = nil
			size = 0
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	err := l.Log.Scan(ctx, from, to, func(message stream.Message) error {
		entry, err := l.Preparer.Prepare(ctx, message)
		if err != nil {
			return err
		}
		chunk = append(chunk, entry)
		size += len(message.Data)
		if len(chunk) == chunkEntries || size > chunkBytes {
			return send()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return send()
}
