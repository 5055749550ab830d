package sources

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Mode says what a check stores. It is Look, Watch or the result of Accept.
type Mode struct {
	savesWatermarks bool
	// acceptedSource names the source whose loss is forgotten, or is empty.
	acceptedSource string
}

var (
	// Look stores nothing.
	Look = Mode{}
	// Watch stores each source's watermark, with what the source has lost.
	Watch = Mode{savesWatermarks: true}
)

// Accept is like Watch, but forgets what one source has lost. That check still reports the loss.
func Accept(name string) Mode { return Mode{savesWatermarks: true, acceptedSource: name} }

// Check compares each source with the log, and returns their states.
func Check(ctx context.Context, log *eventlog.Log, l *ledger.Ledger, mode Mode) ([]State, error) {
	states := []State{}
	info, err := log.Info(ctx)
	if err != nil {
		return states, err
	}
	if len(info.Config.Sources) == 0 {
		return states, nil
	}
	value, revision, err := l.Sources(ctx)
	if err != nil {
		return nil, err
	}
	checkpoint, err := l.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	before, err := decodeStored(value)
	if err != nil {
		return nil, err
	}

	after := stored{Version: version, Log: stream.ID(info), BySource: map[string]watermark{}}
	changesCovered := log.CapturesChanges(info.Config)
	for _, config := range info.Config.Sources {
		c := newCheck(log, info, config, before, checkpoint.Progress)
		if err := c.run(ctx); err != nil {
			return nil, err
		}
		if mode.acceptedSource == config.Name {
			c.next.Lost = ""
		}
		states = append(states, c.state)
		after.BySource[config.Name] = c.next
		changesCovered = changesCovered || !c.missesSomeChanges
	}
	if !changesCovered {
		warnOfUncoveredChanges(states, log.Changes())
	}

	if !mode.savesWatermarks {
		return states, nil
	}
	if !after.sameAs(before) {
		err = l.SetSources(ctx, after.encode(), revision)
	}
	if err == nil {
		err = keepNotes(ctx, log, info, after)
	}
	if mode.tolerates(err) {
		return states, nil
	}
	return states, err
}

// keepNotes keeps in the log too what shows a loss, so that deleting the ledger does not accept one.
func keepNotes(ctx context.Context, log *eventlog.Log, info *jetstream.StreamInfo, marks stored) error {
	for source, mark := range marks.BySource {
		// A source that cannot be read has no watermark, but its loss can still be accepted.
		created := mark.Created
		if !mark.exists() {
			created = eventlog.NoteOf(info, source).Created
		}
		if err := log.KeepNote(ctx, info, source, eventlog.SourceNote{Created: created, Lost: mark.Lost}); err != nil {
			return err
		}
	}
	return nil
}

// tolerates reports whether a check still succeeds after this failure to store its watermarks.
// A conflict means that another worker checked at the same time, and a ledger that is full is
// reported elsewhere. But an operator who accepts a loss has to know that nothing was stored.
func (m Mode) tolerates(err error) bool {
	if m.acceptedSource != "" {
		return false
	}
	return errors.Is(err, stream.ErrConflict) || errors.Is(err, stream.ErrNotSent)
}

// newCheck gathers what is known of one source before it is read.
func newCheck(
	log *eventlog.Log, logInfo *jetstream.StreamInfo, config *jetstream.StreamSource,
	before stored, applied eventlog.Progress,
) *check {
	c := &check{
		log:      log,
		logEnd:   logInfo.State.LastSeq,
		config:   config,
		subjects: eventlog.Filters(config),
		source:   stream.Foreign(log.JS, config.Name),
		state:    State{Name: config.Name},
	}
	for _, reported := range logInfo.Sources {
		if reported.Name == config.Name {
			c.reported = *reported
			break
		}
	}
	// What was stored about an earlier log of the same name says nothing about this one.
	logID := stream.ID(logInfo)
	if before.Log == logID {
		c.previous = before.BySource[config.Name]
	}
	if !c.previous.exists() {
		c.note = eventlog.NoteOf(logInfo, config.Name)
		c.previous.Lost = c.note.Lost
	}
	if applied.Log == logID {
		c.applied = applied.Sources[config.Name]
		c.appliedAt = time.Unix(0, applied.Time)
	}
	c.setNext(c.previous)
	return c
}

func warnOfUncoveredChanges(states []State, changes string) {
	for i := range states {
		if states[i].Warning == "" {
			states[i].Warning = "captures only some of " + changes + ", so events on the other subjects reach no stream"
		}
	}
}
