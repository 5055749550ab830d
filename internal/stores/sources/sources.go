// Package sources watches the streams that feed the log. NATS reports a lag of 0 for
// a broken source and says nothing of what it missed, so this compares the streams themselves.
package sources

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Mode says what a check stores.
type Mode struct {
	save   bool
	accept string
}

// Look stores nothing. Watch stores how far each source is known to be copied, and what it has lost.
var (
	Look  = Mode{}
	Watch = Mode{save: true}
)

// Accept is Watch that forgets what one source has lost.
func Accept(name string) Mode { return Mode{true, name} }

// Check returns the state of each source.
func Check(ctx context.Context, log *eventlog.Log, l *ledger.Ledger, mode Mode) ([]State, error) {
	states := []State{}
	info, err := log.Info(ctx)
	if err != nil || len(info.Config.Sources) == 0 {
		return states, err
	}
	previous, revision, err := l.Sources(ctx)
	checkpoint, checkpointErr := l.Checkpoint(ctx)
	if err = cmp.Or(err, checkpointErr); err != nil {
		return nil, err
	}
	var before stored
	if _ = json.Unmarshal(previous, &before); before.Version > version {
		return nil, fmt.Errorf("the marks of the sources have format %d and this relsync reads %d: %w", before.Version, version, names.ErrNewerFormat)
	}
	after, covered := stored{version, stream.ID(info), map[string]mark{}}, log.CapturesChanges(info.Config)
	for _, config := range info.Config.Sources {
		c := check{log: log, end: info.State.LastSeq, config: config, State: State{Name: config.Name}}
		if i := slices.IndexFunc(info.Sources, func(s *jetstream.StreamSourceInfo) bool { return s.Name == config.Name }); i >= 0 {
			c.reported = *info.Sources[i]
		}
		if before.Log == after.Log {
			c.mark = before.Marks[config.Name]
		}
		if checkpoint.Log == after.Log {
			c.applied, c.appliedAt = checkpoint.Sources[config.Name], time.Unix(0, checkpoint.Time)
		}
		if err := c.run(ctx); err != nil {
			return nil, err
		}
		if c.Lost = c.mark.Lost; mode.accept == config.Name {
			c.mark.Lost = ""
		}
		states, after.Marks[config.Name], covered = append(states, c.State), c.mark, covered || !c.partial
	}
	for i := range states {
		if !covered && states[i].Warning == "" {
			states[i].Warning = "captures only some of " + log.Changes() + ", so events on the other subjects reach no stream"
		}
	}
	if mode.save && !maps.EqualFunc(before.Marks, after.Marks, mark.equal) {
		value, _ := json.Marshal(after)
		// Another worker may have checked at the same time, and a full ledger has a report of its own.
		if err := l.SetSources(ctx, value, revision); mode.accept != "" || err != nil && !errors.Is(err, stream.ErrNotSent) && !errors.Is(err, stream.ErrConflict) {
			return states, err
		}
	}
	return states, nil
}
