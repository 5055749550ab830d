package sources

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// stalledAfter is longer than NATS takes to mend a source by itself.
const stalledAfter = 30 * time.Second

// check compares one source with the log, once.
type check struct {
	log *eventlog.Log
	// logEnd is where the log ended before the source was read.
	logEnd uint64
	// config and reported are the source's part of the log's config and of its info.
	config   *jetstream.StreamSource
	reported jetstream.StreamSourceInfo
	// subjects are those that the log copies. A message on one of them is an event.
	subjects []string
	source   *stream.Stream
	// incarnation is known once the source has answered.
	incarnation eventlog.Incarnation

	// previous is the watermark that the last check left.
	previous watermark
	// note stands in for it once the ledger has been lost.
	note eventlog.SourceNote
	// applied is the source's last message as of the ledger's checkpoint, whose time is appliedAt.
	applied   eventlog.Copied
	appliedAt time.Time

	// The rest is the result.

	state State
	// next is the watermark to store. It stays the previous one unless the comparison gets to its end.
	next watermark
	// missesSomeChanges says that the source is known not to capture all of the change subjects.
	missesSomeChanges bool
}

func (c *check) setNext(w watermark) {
	c.next = w
	c.state.Lost = w.Lost
}

// suspect notes a problem, unless NATS has given a more exact reason already.
func (c *check) suspect(problem string) {
	c.state.Problem = cmp.Or(c.state.Problem, problem)
}

func (c *check) setPermanentProblem(problem string) {
	c.state.Problem = problem
	c.state.problemIsPermanent = true
}

// run fills in the result. A failure to read the source is a finding about it,
// so run returns an error only if ctx has ended.
func (c *check) run(ctx context.Context) error {
	if c.reported.Error != nil {
		c.state.Problem = "is not being copied; NATS says: " + c.reported.Error.Description
	}
	// A source in another account cannot be read, and renamed copies cannot be found by subject.
	if c.config.External != nil || c.subjects == nil {
		c.trustReport()
		return nil
	}

	err := c.compare(ctx)
	switch {
	case err == nil:
	case errors.Is(err, jetstream.ErrStreamNotFound):
		c.setPermanentProblem("has been deleted; create it again, or run relsync source remove " + c.config.Name)
	case errors.Is(err, stream.ErrDenied):
		c.state.Warning = "is in another cluster, and this NATS user may not make a consumer on it, " +
			"so messages that it drops go unnoticed"
		c.trustReport()
	case ctx.Err() != nil:
		return err
	default:
		c.state.Problem = "cannot be checked: " + err.Error()
	}
	return nil
}

// trustReport judges the source only by what NATS says of it.
func (c *check) trustReport() {
	c.state.Lag = c.reported.Lag
	// Active is the time since NATS last heard from the source, or negative if it never has.
	if c.reported.Active < 0 || c.reported.Active > stalledAfter {
		c.suspect("does not answer")
	}
}

// compare takes the steps of the example in the package's comment.
func (c *check) compare(ctx context.Context) error {
	info, err := c.source.Info(ctx)
	if err != nil {
		return err
	}
	why := eventlog.WhyUnfit(info.Config, c.subjects)
	if why != "" {
		c.setPermanentProblem(why)
		return nil
	}
	c.missesSomeChanges = !eventlog.Covers(info.Config, c.log.Changes())
	if info.Config.Retention == jetstream.InterestPolicy {
		c.state.Warning = "has interest retention, so it may drop events before the log has them"
	}
	c.incarnation = eventlog.Incarnation{Name: c.config.Name, Created: info.Created}
	c.state.Last = info.State.LastSeq

	from, err := c.startingPoint(ctx, info)
	if err != nil {
		return err
	}
	lastEvent, err := c.lastEvent(ctx)
	if err != nil {
		return err
	}
	waiting, err := c.firstWaiting(ctx, from.Through, lastEvent)
	if err != nil {
		return err
	}
	through := max(from.Through, info.State.LastSeq)
	if waiting.Sequence != 0 {
		through = waiting.Sequence - 1
		c.noteLag(waiting, lastEvent)
	}
	lost, err := c.findLoss(ctx, info.Config, from, through)
	if err != nil {
		return err
	}

	c.state.Copied = through
	c.setNext(watermark{
		Created:   info.Created,
		Through:   through,
		LastEvent: lastEvent.Sequence,
		LogEnd:    c.logEnd,
		Lost:      cmp.Or(from.Lost, c.previous.Lost, lost),
	})
	return nil
}

// startingPoint returns the watermark after which this check has to account for the source's messages.
func (c *check) startingPoint(ctx context.Context, source *jetstream.StreamInfo) (watermark, error) {
	if c.previous.Created.Equal(source.Created) {
		return c.previous, nil
	}
	if wasRecreated := !c.note.Created.IsZero() && !c.note.Created.Equal(source.Created); wasRecreated {
		c.previous.Created = c.note.Created
	}
	if c.previous.exists() {
		return c.startAfterRecreation(ctx)
	}
	// With no watermark, the ledger's checkpoint is the next best, if it is about this incarnation.
	wasApplied := c.applied.Sequence > 0 && c.applied.Sequence <= source.State.LastSeq
	if wasApplied && source.Created.Before(c.appliedAt) {
		return watermark{Through: c.applied.Sequence, LogEnd: c.applied.At}, nil
	}
	// The source is new to the log. What had expired before its first check does not count as lost.
	return watermark{Through: expiredThrough(source.State)}, nil
}
