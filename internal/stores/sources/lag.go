package sources

import (
	"context"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/stores/stream"
)

// lastEvent returns the source's newest event, or none.
func (c *check) lastEvent(ctx context.Context) (stream.Message, error) {
	var newest stream.Message
	for _, subject := range c.subjects {
		event, err := c.source.Last(ctx, subject)
		if err != nil {
			return stream.Message{}, err
		}
		if event.Sequence > newest.Sequence {
			newest = event
		}
	}
	return newest, nil
}

// nextEvent returns the source's first event from a sequence on, or none.
// It leaves out those before the sequence at which the log was told to start copying.
func (c *check) nextEvent(ctx context.Context, from uint64) (stream.Message, error) {
	from = max(from, c.config.OptStartSeq)
	var oldest stream.Message
	for _, subject := range c.subjects {
		event, err := c.source.Next(ctx, from, subject)
		if err != nil {
			return stream.Message{}, err
		}
		if event.Sequence == 0 {
			continue
		}
		if oldest.Sequence == 0 || event.Sequence < oldest.Sequence {
			oldest = event
		}
	}
	return oldest, nil
}

// isWaiting reports whether an event comes after a sequence, and has yet to be copied.
// That is so if the log's last copy on the event's subject is of an earlier message.
func (c *check) isWaiting(ctx context.Context, event stream.Message, after uint64) (bool, error) {
	if event.Sequence <= after || event.Sequence < c.config.OptStartSeq {
		return false, nil
	}
	lastCopy, err := c.log.Last(ctx, event.Subject)
	if err != nil {
		return false, err
	}
	return c.incarnation.SequenceOf(lastCopy) < event.Sequence, nil
}

// firstWaiting returns the oldest event after a sequence that has yet to be copied, or none.
// NATS copies in order, so every event after one that waits is waiting too.
func (c *check) firstWaiting(ctx context.Context, after uint64, lastEvent stream.Message) (stream.Message, error) {
	anyWaits, err := c.isWaiting(ctx, lastEvent, after)
	if err != nil || !anyWaits {
		return stream.Message{}, err
	}
	// The search keeps the oldest that it has seen, because that may be copied or expire meanwhile.
	oldest := lastEvent
	_, err = stream.Search(after+1, lastEvent.Sequence, func(from uint64) (bool, error) {
		event, err := c.nextEvent(ctx, from)
		if err != nil {
			return false, err
		}
		if event.Sequence == 0 {
			return true, nil
		}
		waits, err := c.isWaiting(ctx, event, after)
		if waits && event.Sequence < oldest.Sequence {
			oldest = event
		}
		return waits, err
	})
	return oldest, err
}

// noteLag describes the events that wait, given the first and the last of them.
func (c *check) noteLag(first, last stream.Message) {
	age := time.Since(first.Time)
	c.state.Lag = last.Sequence + 1 - first.Sequence
	c.state.LagSeconds = max(0, age.Round(time.Millisecond).Seconds())
	// If NATS reports a lag, it is working through a backlog, however old that is.
	if c.reported.Lag == 0 && age > stalledAfter {
		c.suspect(fmt.Sprintf("is not being copied: its message %d is not in the log", first.Sequence))
	}
}
