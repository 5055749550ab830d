package sources

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// findLoss describes the messages that are in neither the source nor the log, or returns "".
// It looks at those after a watermark, up to a sequence that NATS has passed in its copying.
func (c *check) findLoss(
	ctx context.Context, source jetstream.StreamConfig, from watermark, through uint64,
) (string, error) {
	if through <= from.Through {
		return "", nil
	}
	state, err := c.source.StateWithDeleted(ctx)
	if err != nil {
		return "", err
	}
	gone := goneBetween(state, from.Through, through)
	missing := gone.count()
	if missing == 0 {
		return c.findSkippedStart(ctx, from)
	}

	err = c.log.Scan(ctx, from.LogEnd+1, math.MaxUint64, func(message stream.Message) error {
		if missing > 0 && gone.contains(c.incarnation.SequenceOf(message)) {
			missing--
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	if missing == 0 {
		return "", nil
	}
	lost := fmt.Sprintf("has dropped %d of its messages %d to %d before the log had copied them",
		missing, from.Through+1, through)
	// The subject of a message goes with it, so those that the log did not want look the same.
	if !eventlog.HoldsOnly(source, c.subjects) {
		lost += ", and some may have been events"
	}
	return lost, nil
}

// goneSet is the sequences in some range that a source no longer has.
type goneSet struct {
	// The sequences after expiredAfter, up to expiredThrough, have gone from the source's start.
	expiredAfter, expiredThrough uint64
	// deleted have gone from its middle. They are sorted.
	deleted []uint64
}

// goneBetween returns what a source no longer has after one sequence, up to another.
func goneBetween(source jetstream.StreamState, after, through uint64) goneSet {
	gone := goneSet{
		expiredAfter:   after,
		expiredThrough: max(after, min(through, expiredThrough(source))),
	}
	for _, sequence := range source.Deleted {
		if sequence > after && sequence <= through {
			gone.deleted = append(gone.deleted, sequence)
		}
	}
	slices.Sort(gone.deleted)
	return gone
}

func (g goneSet) count() uint64 {
	return g.expiredThrough - g.expiredAfter + uint64(len(g.deleted))
}

func (g goneSet) contains(sequence uint64) bool {
	if sequence > g.expiredAfter && sequence <= g.expiredThrough {
		return true
	}
	_, found := slices.BinarySearch(g.deleted, sequence)
	return found
}

// expiredThrough returns the sequence before a stream's first message.
func expiredThrough(state jetstream.StreamState) uint64 {
	return max(state.FirstSeq, 1) - 1
}
