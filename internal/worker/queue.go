package worker

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/relsync/relsync/internal/stores/fold"
)

const (
	// Together these bound what has been read and not yet folded.
	maxWaitingEntries = 4096
	maxWaitingBytes   = 8 << 20

	// maxChunk is how many entries share one round of reads from the stores.
	maxChunk = 400
	// largeEntry is the size from which an entry ends a chunk. Such an entry may fill a round by
	// itself, and what was read for later ones would be read again.
	largeEntry = 8 << 10
)

// entryQueue carries entries from the reader to the folder.
type entryQueue struct {
	// Whoever receives an entry from here must pass it to takeChunk, which frees its room.
	entries chan fold.Entry
	room    *semaphore.Weighted
}

func newEntryQueue() *entryQueue {
	return &entryQueue{
		entries: make(chan fold.Entry, maxWaitingEntries),
		room:    semaphore.NewWeighted(maxWaitingBytes),
	}
}

// put adds an entry, and waits while the queue is full.
func (q *entryQueue) put(ctx context.Context, entry fold.Entry) error {
	if err := q.room.Acquire(ctx, roomFor(entry)); err != nil {
		return err
	}
	select {
	case q.entries <- entry:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (q *entryQueue) isEmpty() bool { return len(q.entries) == 0 }

// takeChunk returns an entry that has just been received and those that wait behind it, in the
// memory of the buffer. It never blocks.
func (q *entryQueue) takeChunk(first fold.Entry, buffer []fold.Entry) []fold.Entry {
	chunk := buffer[:0]
	chunk = append(chunk, first)
	lastSize := roomFor(first)
	total := lastSize
	for len(chunk) < maxChunk && !q.isEmpty() && lastSize < largeEntry {
		entry := <-q.entries
		chunk = append(chunk, entry)
		lastSize = roomFor(entry)
		total += lastSize
	}
	q.room.Release(total)
	return chunk
}

// roomFor caps an entry's size, so that even the largest fits in an empty queue.
func roomFor(entry fold.Entry) int64 { return int64(min(entry.Size(), maxWaitingBytes)) }
