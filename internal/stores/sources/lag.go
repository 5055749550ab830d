package sources

import (
	"context"
	"sort"

	"github.com/relsync/relsync/internal/stores/stream"
)

// last returns the source's newest message for the log.
func (c *check) last(ctx context.Context) (last stream.Message, _ error) {
	for _, subject := range c.subjects() {
		if m, err := c.source.Last(ctx, subject); err != nil {
			return m, err
		} else if m.Sequence > last.Sequence {
			last = m
		}
	}
	return last, nil
}

// next returns its first from a sequence on.
func (c *check) next(ctx context.Context, from uint64) (next stream.Message, _ error) {
	for _, subject := range c.subjects() {
		if m, err := c.source.Next(ctx, max(from, c.config.OptStartSeq), subject); err != nil {
			return m, err
		} else if m.Sequence != 0 && (next.Sequence == 0 || m.Sequence < next.Sequence) {
			next = m
		}
	}
	return next, nil
}

// firstWaiting returns the oldest event after a sequence that the log lacks. NATS copies in order.
func (c *check) firstWaiting(ctx context.Context, after uint64, next *mark) (waiting stream.Message, err error) {
	isWaiting := func(m stream.Message) bool {
		if err != nil || m.Sequence <= after || m.Sequence < c.config.OptStartSeq {
			return false
		}
		var copied stream.Message
		copied, err = c.log.Last(ctx, m.Subject)
		return c.origin.SequenceOf(copied) < m.Sequence
	}
	last, err := c.last(ctx)
	if next.Seen = last.Sequence; !isWaiting(last) {
		return stream.Message{}, err
	}
	waiting = last
	sort.Search(int(last.Sequence-after), func(i int) bool {
		var m stream.Message
		if err == nil {
			m, err = c.next(ctx, after+1+uint64(i))
		}
		found := isWaiting(m)
		if found && m.Sequence < waiting.Sequence {
			waiting = m
		}
		return found || m.Sequence == 0
	})
	return waiting, err
}
