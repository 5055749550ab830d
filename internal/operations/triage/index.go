package triage

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"sync"

	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Index caches the letters that are dead or dropped. Each use reads only what has changed in the
// bucket since the last. The zero value is empty, and it is safe for concurrent use.
type Index struct {
	mu sync.Mutex
	// bucketID and revision say which bucket has been read, and how far.
	bucketID string
	revision uint64
	causes   classifier
	letters  map[uint64]*Letter
	// sorted has the letters by sequence. A change sets it to nil.
	sorted []*Letter
}

// inState returns the letters in one state, oldest first. The caller owns the slice, but must not
// change the letters.
func (x *Index) inState(ctx context.Context, store *deadletter.Store, state deadletter.State) ([]*Letter, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if err := x.refresh(ctx, store); err != nil {
		return nil, err
	}
	if x.sorted == nil {
		for _, sequence := range slices.Sorted(maps.Keys(x.letters)) {
			x.sorted = append(x.sorted, x.letters[sequence])
		}
	}
	return slices.DeleteFunc(slices.Clone(x.sorted), func(l *Letter) bool { return l.State != state }), nil
}

func (x *Index) refresh(ctx context.Context, store *deadletter.Store) error {
	info, err := store.Info(ctx)
	if err != nil {
		return err
	}
	// A bucket that was made again, or restored to an earlier state, has to be read from its start.
	replaced := stream.ID(info) != x.bucketID || info.State.LastSeq < x.revision
	if x.letters == nil || replaced {
		x.reset(stream.ID(info))
	}
	if info.State.LastSeq == x.revision {
		return nil
	}
	return store.Each(ctx, x.revision+1, x.update)
}

func (x *Index) reset(bucketID string) {
	x.bucketID = bucketID
	x.revision = 0
	x.causes = classifier{}
	x.letters = map[uint64]*Letter{}
	x.sorted = nil
}

func (x *Index) update(entry stream.Entry) error {
	letter, err := deadletter.Decode(entry.Key, entry.Value)
	if err != nil {
		return err
	}
	sequence, _ := strconv.ParseUint(entry.Key, 10, 64)
	if letter.State == deadletter.Dead || letter.State == deadletter.Dropped {
		x.letters[sequence] = x.causes.classify(letter)
	} else {
		delete(x.letters, sequence)
	}
	x.revision = entry.Revision
	x.sorted = nil
	return nil
}
