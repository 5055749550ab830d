package eventlog

import (
	"cmp"
	"context"

	"github.com/relsync/relsync/internal/stores/stream"
)

// State is the log at one moment.
type State struct {
	ID          string
	First, Last uint64
	// Whole says that no message has been removed.
	Complete bool
	// Started says that a worker may have applied part of the log before.
	Started bool
	// Resumed is the position from which a restore made it go on, or empty.
	Resumed string
	// Messages and Bytes are what it holds.
	Messages, Bytes uint64
	created         int64
}

// State returns the log's present state.
func (l *Log) State(ctx context.Context) (State, error) {
	info, err := l.Info(ctx)
	if err != nil {
		return State{}, err
	}
	s := State{
		ID: cmp.Or(stream.ID(info), "external"), First: max(info.State.FirstSeq, 1), Last: info.State.LastSeq,
		Complete: info.State.Msgs == info.State.LastSeq,
		Started:  stream.ID(info) == "" || info.Config.Metadata[startedKey] != "",
		Resumed:  info.Config.Metadata[resumedKey], Messages: info.State.Msgs, Bytes: info.State.Bytes, created: info.Created.UnixNano(),
	}
	return s, nil
}

// Follows reports whether s can be a later state of the same stream.
func (s State) Follows(earlier State) bool {
	return s.ID == earlier.ID && s.created == earlier.created && s.Last >= earlier.Last
}

// MarkStarted notes that a worker is about to apply the log.
func (l *Log) MarkStarted(ctx context.Context) error {
	info, err := l.Info(ctx)
	if err != nil || stream.ID(info) == "" || info.Config.Metadata[startedKey] != "" {
		return err
	}
	info.Config.Metadata[startedKey] = "true"
	_, err = l.JS.UpdateStream(ctx, info.Config)
	return err
}
