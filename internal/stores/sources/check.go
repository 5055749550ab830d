package sources

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// stalledAfter is longer than NATS takes to mend a source by itself.
const stalledAfter = 30 * time.Second

// check compares one source with the log.
type check struct {
	State
	log *eventlog.Log
	// end is where the log ended before the source was read.
	end      uint64
	config   *jetstream.StreamSource
	reported jetstream.StreamSourceInfo
	mark     mark
	// applied is the last copy that a worker had applied by appliedAt.
	applied   eventlog.Copied
	appliedAt time.Time
	// partial says that it captures only some of the change subjects.
	partial bool

	source *stream.Stream
	origin eventlog.Incarnation
}

func (c *check) subjects() []string { return eventlog.Filters(c.config) }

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

func (c *check) run(ctx context.Context) error {
	if c.reported.Error != nil {
		c.Problem = "is not being copied; NATS says: " + c.reported.Error.Description
	}
	// One in another account, or under other subjects, cannot be compared.
	if c.config.External != nil || c.subjects() == nil {
		if c.Lag = c.reported.Lag; c.reported.Active < 0 || c.reported.Active > stalledAfter {
			c.Problem = cmp.Or(c.Problem, "does not answer")
		}
		return nil
	}
	c.source = stream.Foreign(c.log.JS, c.Name)
	switch err := c.compare(ctx); {
	case errors.Is(err, jetstream.ErrStreamNotFound):
		c.Problem, c.lasting = "has been deleted; create it again, or run relsync source remove "+c.Name, true
	case err != nil && ctx.Err() == nil:
		c.Problem = "cannot be checked: " + err.Error()
	default:
		return err
	}
	return nil
}

func (c *check) compare(ctx context.Context) error {
	info, err := c.source.Info(ctx)
	if err != nil {
		return err
	}
	if why := eventlog.WhyUnfit(info.Config, c.subjects()); why != "" {
		c.Problem, c.lasting = why, true
		return nil
	}
	if c.partial = !eventlog.Covers(info.Config, c.log.Changes()); info.Config.Retention == jetstream.InterestPolicy {
		c.Warning = "has interest retention, so it may drop events before the log has them"
	}
	c.origin, c.Last = eventlog.Incarnation{Name: c.Name, Created: info.Created}, info.State.LastSeq
	from, err := c.start(ctx, info)
	if err != nil {
		return err
	}
	next := mark{Created: info.Created, At: c.end, Lost: from.Lost}
	waiting, err := c.firstWaiting(ctx, from.Through, &next)
	if err != nil {
		return err
	}
	if next.Through = max(from.Through, c.Last); waiting.Sequence != 0 {
		next.Through, c.Lag = waiting.Sequence-1, next.Seen+1-waiting.Sequence
		c.LagSeconds = max(0, time.Since(waiting.Time).Round(time.Millisecond).Seconds())
		if c.reported.Lag == 0 && time.Since(waiting.Time) > stalledAfter {
			c.Problem = cmp.Or(c.Problem, fmt.Sprintf("is not being copied: its message %d is not in the log", waiting.Sequence))
		}
	}
	lost, err := c.findLoss(ctx, from, next.Through, eventlog.HoldsOnly(info.Config, c.subjects()))
	if err == nil {
		next.Lost = cmp.Or(next.Lost, lost)
		c.mark, c.Copied = next, next.Through
	}
	return err
}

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
