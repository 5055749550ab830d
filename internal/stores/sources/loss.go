package sources

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// start returns the mark to go on from.
func (c *check) start(ctx context.Context, info *jetstream.StreamInfo) (mark, error) {
	switch old := c.mark; {
	case old.Created.Equal(info.Created):
		return old, nil
	case old.Created.IsZero() && c.applied.Sequence > 0 && c.applied.Sequence <= c.Last && info.Created.Before(c.appliedAt):
		return mark{Through: c.applied.Sequence, At: c.applied.At}, nil
	// What had expired before the source was first looked at was never the log's to have.
	case old.Created.IsZero():
		return mark{Through: max(info.State.FirstSeq, 1) - 1}, nil
	default:
		last := old.Through
		err := c.log.Scan(ctx, old.At+1, c.end, func(m stream.Message) error {
			if c.origin.SequenceOf(m) == 0 {
				last = max(last, eventlog.Incarnation{Name: c.Name}.SequenceOf(m))
			}
			return nil
		})
		if last < old.Seen {
			old.Lost = cmp.Or(old.Lost, fmt.Sprintf("was recreated before the log had copied its messages %d to %d", last+1, old.Seen))
		}
		return mark{At: old.At, Lost: old.Lost}, err
	}
}

// findLoss looks in the log for the messages, up to a sequence, that have gone from the source since a mark.
func (c *check) findLoss(ctx context.Context, from mark, through uint64, onlyEvents bool) (string, error) {
	if through <= from.Through {
		return "", nil
	}
	state, err := c.source.StateWithDeleted(ctx)
	if err != nil {
		return "", err
	}
	expired := min(through, max(state.FirstSeq, 1)-1)
	deleted := slices.DeleteFunc(state.Deleted, func(s uint64) bool { return s <= from.Through || s > through })
	missing := max(expired, from.Through) - from.Through + uint64(len(deleted))
	if missing == 0 {
		return c.findSkipped(ctx, from)
	}
	slices.Sort(deleted)
	err = c.log.Scan(ctx, from.At+1, ^uint64(0), func(m stream.Message) error {
		sequence := c.origin.SequenceOf(m)
		if _, gone := slices.BinarySearch(deleted, sequence); missing > 0 && (gone || sequence > from.Through && sequence <= expired) {
			missing--
		}
		return nil
	})
	if missing == 0 || err != nil {
		return "", err
	}
	lost := fmt.Sprintf("has dropped %d of its messages %d to %d before the log had copied them", missing, from.Through+1, through)
	if !onlyEvents {
		lost += ", and some may have been events"
	}
	return lost, nil
}

// findSkipped checks where NATS began, because it can go on in a recreated source from its place in the old one.
func (c *check) findSkipped(ctx context.Context, from mark) (string, error) {
	if from.Through > 0 || c.mark.Created.IsZero() {
		return "", nil
	}
	first, err := c.next(ctx, 1)
	if err == nil && first.Sequence != 0 {
		_, err = c.log.FindCopy(ctx, c.origin, first.Sequence, first.Subject)
	}
	if errors.Is(err, eventlog.ErrNotInLog) {
		return "was recreated, and NATS skipped its first messages", nil
	}
	return "", err
}
