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

// Index holds the letters that are dead or dropped, and reads only what has changed since it was last asked.
// The zero value is empty. It is safe for concurrent use.
type Index struct {
	mu       sync.Mutex
	store    string
	revision uint64
	kinds    kinds
	letters  map[uint64]*Letter
	// sorted is nil after a change.
	sorted []*Letter
}

// Letters returns those in one state, oldest first. The caller must not change them.
func (x *Index) Letters(ctx context.Context, store *deadletter.Store, state deadletter.State) ([]*Letter, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	info, err := store.Info(ctx)
	if err != nil {
		return nil, err
	} else if x.letters == nil || stream.ID(info) != x.store || info.State.LastSeq < x.revision {
		x.store, x.revision, x.kinds, x.letters, x.sorted = stream.ID(info), 0, kinds{}, map[uint64]*Letter{}, nil
	}
	if info.State.LastSeq > x.revision {
		if err := store.Each(ctx, x.revision+1, x.note); err != nil {
			return nil, err
		}
	}
	if x.sorted == nil {
		for _, sequence := range slices.Sorted(maps.Keys(x.letters)) {
			x.sorted = append(x.sorted, x.letters[sequence])
		}
	}
	return slices.DeleteFunc(slices.Clone(x.sorted), func(l *Letter) bool { return l.State != state }), nil
}

func (x *Index) note(entry stream.Entry) error {
	letter, err := deadletter.Decode(entry.Key, entry.Value)
	if err != nil {
		return err
	}
	sequence, _ := strconv.ParseUint(entry.Key, 10, 64)
	if delete(x.letters, sequence); letter.State == deadletter.Dead || letter.State == deadletter.Dropped {
		x.letters[sequence] = new(x.kinds.classify(letter))
	}
	x.revision, x.sorted = entry.Revision, nil
	return nil
}
