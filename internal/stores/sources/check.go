package sources

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
