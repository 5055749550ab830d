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
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

const version = 1

// State is how one source is doing.
type State struct {
	Name string `json:"name"`
	// Last is its last sequence, and Copied how far the log has all that it still holds.
	Last   uint64 `json:"last"`
	Copied uint64 `json:"copied"`
	// Lag is at least the number of events that wait in it, and LagSeconds the age of the oldest.
	Lag        uint64  `json:"lag"`
	LagSeconds float64 `json:"lag_seconds"`
	// Problem says why it is not being copied, and Lost what never was.
	Problem string `json:"problem,omitempty"`
	Lost    string `json:"lost,omitempty"`
	Warning string `json:"warning,omitempty"`

	lasting bool
}

// Trouble returns what is wrong, or "".
func (s State) Trouble() string {
	switch {
	case s.Lost != "" && !s.lasting:
		return fmt.Sprintf("source %s %s; have the services publish again, and then run relsync source accept %[1]s", s.Name, s.Lost)
	case s.Problem != "":
		return "source " + s.Name + " " + s.Problem
	}
	return ""
}

// Lasting reports whether the trouble needs an operator.
func (s State) NeedsOperator() bool { return s.lasting || s.Lost != "" }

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

// mark is what the last check found. A loss shows only against it.
type mark struct {
	// Created tells the source from an earlier one of its name.
	Created time.Time `json:"created"`
	// Through is the sequence up to which every event is in the log, and Seen that of the last event.
	Through uint64 `json:"through"`
	Seen    uint64 `json:"seen"`
	// At is a sequence of the log that is before the copy of any later event.
	At   uint64 `json:"at"`
	Lost string `json:"lost,omitempty"`
}

type stored struct {
	Version int             `json:"version"`
	Log     string          `json:"log"`
	Marks   map[string]mark `json:"marks"`
}

// Check returns the state of each source.
func Check(ctx context.Context, log *eventlog.Log, l *ledger.Ledger, mode Mode) ([]State, error) {
	states := []State{}
	info, err := log.Info(ctx)
	if err != nil || len(info.Config.Sources) == 0 {
		return states, err
	}
	entry, err := l.Sources(ctx)
	checkpoint, checkpointErr := l.Checkpoint(ctx)
	if err = cmp.Or(err, checkpointErr); err != nil {
		return nil, err
	}
	var before stored
	if _ = json.Unmarshal(entry.Value, &before); before.Version > version {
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
		if err := l.SetSources(ctx, value, entry.Revision); mode.accept != "" || err != nil && !errors.Is(err, stream.ErrNotSent) && !errors.Is(err, stream.ErrConflict) {
			return states, err
		}
	}
	return states, nil
}

func (m mark) equal(other mark) bool {
	return m.Created.Equal(other.Created) && m.Through == other.Through && m.Seen == other.Seen && m.Lost == other.Lost
}

// VersionWarning says why sources are unsafe on a version of NATS, or is empty.
func VersionWarning(server string) string {
	parts := strings.Split(server, ".")
	if len(parts) < 2 || parts[0] != "2" {
		return ""
	}
	if minor, err := strconv.Atoi(parts[1]); err != nil || minor >= 15 {
		return ""
	}
	return "sources are safe only on NATS 2.15.0 or later; " + server + " does not notice when one is recreated"
}

// Reached reports whether the log has all that the sources held earlier.
func Reached(now, earlier []State) bool {
	return !slices.ContainsFunc(now, func(s State) bool {
		i := slices.IndexFunc(earlier, func(e State) bool { return e.Name == s.Name })
		return s.Problem != "" || s.Lag > 0 && (i < 0 || earlier[i].Problem != "" || s.Copied < earlier[i].Last || s.Copied == 0)
	})
}
