package worker

import (
	"context"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

const (
	// maxChunk is how many events share one round of reads.
	maxChunk = 400
	// largeEvent ends a chunk. Such an event may fill a round by itself, and what was read for later ones would be read again.
	largeEvent = 8 << 10
	// backlogPause is how long a batch waits for the next event of a backlog.
	backlogPause = 50 * time.Millisecond
)

// folder folds events into batches while the write before is in flight.
type folder struct {
	*session
	// batches are those that the stores may not hold yet, oldest first. The last is open.
	batches []*batch
	stored  *fold.Live
	fold    fold.Stepper
	// unread lists the open batch's keys whose revisions have yet to be read.
	unread []*unsettled
	census fold.ExportCache
	// keys has those of all the batches, so that a read looks in one place.
	keys  map[string]*unsettled
	chunk []fold.Entry
}

func newFolder(s *session) *folder {
	f := &folder{session: s, fold: fold.Stepper{Log: s.d.Log, Namespace: s.d.SpiceDB.Namespace()}, keys: map[string]*unsettled{}}
	f.fold.OverrideFor = s.suspect.judge
	f.begin(s.owner.Checkpoint)
	return f
}

func (f *folder) begin(after ledger.Checkpoint) {
	b := newBatch(after)
	b.mayImport, f.batches = after.Sequence >= f.importFrom.Load(), append(f.batches, b)
}

func (f *folder) open() *batch { return f.batches[len(f.batches)-1] }

// run lets the open batch go as soon as the writer is free and nothing is waiting, here or in the log.
// So a lone event goes at once, and a backlog fills batches.
func (f *folder) run(ctx context.Context) error {
	defer close(f.folded)
	for paused := false; ; {
		var writer chan<- *batch
		var pause <-chan time.Time
		if b := f.open(); len(b.events) > 0 && len(f.entries) == 0 {
			if writer = f.folded; f.logEnd.Load() > b.checkpoint.Sequence+usualWrite && !paused {
				writer, pause = nil, time.After(backlogPause)
			}
		}
		select {
		case <-pause:
			paused = true
		case writer <- f.open():
			f.begin(f.open().checkpoint)
		case entry := <-f.entries:
			paused = false
			if err := f.foldChunk(ctx, f.takeWaiting(entry)); err != nil {
				return err
			}
			clear(f.chunk)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *folder) takeWaiting(first fold.Entry) []fold.Entry {
	held := weight(first)
	f.chunk = append(f.chunk[:0], first)
	for last := first; len(f.chunk) < maxChunk && len(f.entries) > 0 && weight(last) < largeEvent; {
		last = <-f.entries
		f.chunk, held = append(f.chunk, last), held+weight(last)
	}
	f.room.Release(held)
	return f.chunk
}

func (f *folder) foldChunk(ctx context.Context, chunk []fold.Entry) error {
	// Batches are forgotten only here, before anything is read, so that every
	// read of the stores is at least as new as every batch that has been forgotten.
	for f.batches[0].isSettled() {
		for _, k := range f.batches[0].keys {
			if k.last == f.batches[0] {
				delete(f.keys, k.key)
			}
		}
		f.batches = slices.Delete(f.batches, 0, 1)
	}
	f.stored = fold.NewLive(ctx, f.d.Ledger, f.d.SpiceDB, f.settled.Load().checkpoint.Revision)
	if err := f.stored.Prefetch(f, chunk, &f.census, f.logEnd.Load()); err != nil {
		return err
	}
	for i, entry := range chunk {
		result, err := f.fold.Step(f, entry)
		if err != nil {
			return err
		}
		// A batch is under one policy, so that it is known which of its tuples a later schema may lack.
		splits := entry.Kind == eventlog.Policy && entry.Sequence != f.open().checkpoint.Policy.Sequence || f.suspect.splitsBefore(entry.Sequence)
		if updates, deletes := f.open().Len(); updates+len(result.Updates) > f.d.SpiceDB.Capacity() && (deletes > 0 || !f.open().mayImport) && len(f.open().events) > 0 {
			f.learnCapacity.Do(func() { f.d.SpiceDB.LearnCapacity(ctx) })
		}
		if !f.open().fits(result, f.d.SpiceDB.Capacity(), f.d.Sizes.Journal) || splits && len(f.open().events) > 0 {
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
	return f.readRevisions(ctx)
}

// send hands the open batch over. Its journal entry is written while the writer is still busy.
func (f *folder) send(ctx context.Context) error {
	b := f.open()
	if err := f.readRevisions(ctx); err != nil {
		return err
	}
	if err := b.seal(ctx, f.session); err != nil {
		return err
	}
	select {
	case f.folded <- b:
		f.begin(b.checkpoint)
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (f *folder) add(entry fold.Entry, result fold.Result) {
	b := f.open()
	for key, value := range result.Records {
		k := f.keys[key]
		if k == nil {
			k = &unsettled{key: key}
			f.keys[key], f.unread = k, append(f.unread, k)
		}
		if k.last == b {
			b.size -= len(k.value)
		} else {
			b.keys = append(b.keys, k)
		}
		k.value, k.last, b.size = value, b, b.size+len(value)
	}
	b.add(entry, result)
	updates, deletes := b.Len()
	b.oversized = len(b.events) == 1 && (updates > f.d.SpiceDB.Capacity() || deletes > usualWrite)
}

// readRevisions must come before the batch's write to SpiceDB, which then proves that they are no successor's.
func (f *folder) readRevisions(ctx context.Context) error {
	unread, keys := f.unread, make([]string, len(f.unread))
	for i, k := range unread {
		keys[i] = k.key
	}
	f.unread = nil
	stored, err := f.stored.Records(keys...)
	for i := 0; i < len(keys) && err == nil; i++ {
		k := unread[i]
		k.inLedger = f.stored.Revision(k.key)
		// The bucket of dead letters has had a key only if the ledger has.
		if class, name := record.SplitKey(k.key); class == record.DeadLetters && (stored[i] != nil || k.inLedger != 0) {
			var letter stream.Entry
			letter, err = f.d.Letters.Get(ctx, name)
			k.inLetters = letter.Revision
		}
	}
	return err
}

// Records implements engine.State, with the unsettled batches over the stores.
func (f *folder) Records(ids ...string) ([][]byte, error) {
	return record.Over(ids, func(id string) []byte {
		if k := f.keys[id]; k != nil {
			return k.value
		}
		return nil
	}, f.stored.Records)
}

// Tuples implements engine.State.
func (f *folder) Tuples(filter tuple.Filter) ([]tuple.Tuple, error) {
	var state engine.State = f.stored
	for _, b := range f.batches {
		state = b.Over(state)
	}
	return state.Tuples(filter)
}
