package consumer

import (
	"context"
	"slices"

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/fold"
	"github.com/relsync/relsync/translator"
)

// maxChunk is how many events share one round of reads.
const maxChunk = 400

// folder folds events into batches while the write before is in flight.
type folder struct {
	*session
	// batches are those that the stores may not hold yet, oldest first. The last is open.
	batches []*batch
	stored  *fold.Live
}

func newFolder(s *session) *folder {
	return &folder{session: s, batches: []*batch{newBatch(s.owner.Checkpoint)}}
}

func (f *folder) open() *batch { return f.batches[len(f.batches)-1] }

// run has no linger timer: the open batch goes as soon as the writer is free
// and nothing is waiting, so a lone event goes at once and a backlog fills batches.
func (f *folder) run(ctx context.Context) error {
	defer close(f.folded)
	for {
		var writer chan<- *batch
		if len(f.open().events) > 0 && len(f.entries) == 0 {
			writer = f.folded
		}
		select {
		case writer <- f.open():
			f.batches = append(f.batches, newBatch(f.open().checkpoint))
		case entry := <-f.entries:
			if err := f.foldChunk(ctx, f.takeWaiting(entry)); err != nil {
				return err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *folder) takeWaiting(first fold.Entry) []fold.Entry {
	chunk, held := []fold.Entry{first}, weight(first)
	for range min(len(f.entries), maxChunk-1) {
		chunk = append(chunk, <-f.entries)
		held += weight(chunk[len(chunk)-1])
	}
	f.room.Release(held)
	return chunk
}

func (f *folder) foldChunk(ctx context.Context, chunk []fold.Entry) error {
	// Batches are forgotten only here, before anything is read, so that every
	// read of the stores is at least as new as every batch that has been forgotten.
	for f.batches[0].isSettled() {
		f.batches = slices.Delete(f.batches, 0, 1)
	}
	f.stored = fold.NewLive(ctx, f.d, f.settled.Load().checkpoint.Revision)
	if err := f.stored.Prefetch(f, chunk); err != nil {
		return err
	}
	for i, entry := range chunk {
		result, err := fold.Step(ctx, f.d, f, entry, f.suspect.hold(entry.Sequence))
		if err != nil {
			return err
		}
		if !f.open().fits(result, f.d.SpiceDB.Capacity()) || f.suspect.splitsBefore(entry.Sequence) && len(f.open().events) > 0 {
			if err := f.send(ctx); err != nil {
				return err
			}
		}
		f.add(entry, result)
		if b := f.open(); b.oversized {
			// One such event can take tens of megabytes, so it has the pipeline to itself.
			if err := f.send(ctx); err != nil {
				return err
			}
			select {
			case <-b.settled:
				clear(chunk[:i+1])
				return f.foldChunk(ctx, chunk[i+1:])
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return nil
}

// send hands the open batch over. Its journal entry is written while the writer is still busy.
func (f *folder) send(ctx context.Context) error {
	b := f.open()
	if err := b.seal(ctx, f.d); err != nil {
		return err
	}
	select {
	case f.folded <- b:
		f.batches = append(f.batches, newBatch(b.checkpoint))
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (f *folder) add(entry fold.Entry, result fold.Result) {
	b := f.open()
	for id, record := range result.Records {
		b.size += len(record) - len(b.Records()[id])
		b.recordRevisions[id] = sharedRevision(f.batches, f.stored.RecordRevision(id), func(b *batch) *uint64 { return b.recordRevisions[id] })
	}
	if letter := result.Letter; letter != nil {
		sequence := letter.Sequence
		b.letterRevisions[sequence] = sharedRevision(f.batches, f.stored.LetterRevision(sequence), func(b *batch) *uint64 { return b.letterRevisions[sequence] })
	}
	b.add(entry, result)
	updates, _ := b.Len()
	b.oversized = len(b.events) == 1 && updates > f.d.SpiceDB.Capacity()
}

// sharedRevision returns a key's revision from a batch that has changed it, or else the stored one.
func sharedRevision(batches []*batch, stored uint64, in func(*batch) *uint64) *uint64 {
	for _, b := range batches {
		if revision := in(b); revision != nil {
			return revision
		}
	}
	return &stored
}

// state lays the unsettled batches over the stores.
func (f *folder) state() translator.State {
	var state translator.State = f.stored
	for _, b := range f.batches {
		state = b.Over(state)
	}
	return state
}

// Records implements fold.State.
func (f *folder) Records(ids ...string) ([]translator.Record, error) {
	return f.state().Records(ids...)
}

// Tuples implements fold.State.
func (f *folder) Tuples(filter translator.Filter) ([]translator.Tuple, error) {
	return f.state().Tuples(filter)
}

// Letter implements fold.State.
func (f *folder) Letter(sequence uint64) (deadletter.Letter, error) {
	for _, b := range slices.Backward(f.batches) {
		if letter, found := b.letters[sequence]; found {
			return letter, nil
		}
	}
	return f.stored.Letter(sequence)
}
