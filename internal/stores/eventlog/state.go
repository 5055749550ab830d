package eventlog

import (
	"cmp"
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/stream"
)

// The keys that the log adds to its stream's metadata.
const (
	// startedKey marks a log that has been applied before. It is part of NATS's backup of
	// the stream, so a restored log is not taken for a new one and applied event by event again.
	startedKey = "relsync.started"
	// resumedKey marks a log that a restore created. Its value is the position of the backup.
	resumedKey = "relsync.resumed"
	// policyBeforeRestoreKey has the digest of the policy that the backup's has replaced.
	policyBeforeRestoreKey = "relsync.policy-before-restore"
)

// externalID stands in for the ID of a log that relsync did not create.
const externalID = "external"

// State is the log at one moment.
type State struct {
	ID string
	// First and Last are sequences. In an empty log, First is Last+1.
	First, Last uint64
	// Complete says that the log has every message since sequence 1.
	Complete bool
	// Started says that a worker may have applied part of the log before.
	Started bool
	// ResumedAt is the position of the backup if a restore created the log, or else zero.
	ResumedAt Position
	// PolicyBeforeRestore is the digest of the policy that this restore replaced, until an operator has
	// dealt with that. It is usually empty.
	PolicyBeforeRestore string
	// Messages and Bytes are how much the log holds.
	Messages, Bytes uint64
	// created is when NATS created the stream, in Unix nanoseconds.
	created int64
	// lastTime is when it received the message at Last, in the same unit.
	lastTime int64
}

// State returns the log's present state.
func (l *Log) State(ctx context.Context) (State, error) {
	info, err := l.Info(ctx)
	if err != nil {
		return State{}, err
	}
	return State{
		ID:                  cmp.Or(stream.ID(info), externalID),
		First:               max(info.State.FirstSeq, 1),
		Last:                info.State.LastSeq,
		Complete:            info.State.Msgs == info.State.LastSeq,
		Started:             isStarted(info),
		ResumedAt:           parsePosition(info.Config.Metadata[resumedKey]),
		PolicyBeforeRestore: info.Config.Metadata[policyBeforeRestoreKey],
		Messages:            info.State.Msgs,
		Bytes:               info.State.Bytes,
		created:             info.Created.UnixNano(),
		lastTime:            info.State.LastTime.UnixNano(),
	}, nil
}

// Follows reports whether s can be a later state of the same stream.
func (s State) Follows(earlier State) bool {
	return s.ID == earlier.ID && s.created == earlier.created && s.Last >= earlier.Last
}

// MarkStarted notes that a worker is about to apply the log.
func (l *Log) MarkStarted(ctx context.Context) error { return l.setMetadata(ctx, startedKey, "true") }

// ForgetPolicyBeforeRestore empties State.PolicyBeforeRestore.
func (l *Log) ForgetPolicyBeforeRestore(ctx context.Context) error {
	return l.setMetadata(ctx, policyBeforeRestoreKey, "")
}

// setMetadata removes the key if the value is empty. It leaves someone else's stream alone.
func (l *Log) setMetadata(ctx context.Context, key, value string) error {
	info, err := l.Info(ctx)
	if err != nil || stream.ID(info) == "" || info.Config.Metadata[key] == value {
		return err
	}
	info.Config.Metadata[key] = value
	if value == "" {
		delete(info.Config.Metadata, key)
	}
	_, err = l.JS.UpdateStream(ctx, info.Config)
	return err
}

// isStarted is always true of someone else's stream, because relsync does not put its mark on one.
func isStarted(info *jetstream.StreamInfo) bool {
	return stream.ID(info) == "" || info.Config.Metadata[startedKey] != ""
}

// SequenceAt returns the last sequence that the log had received at a moment.
// If all that it still holds came later, that is the sequence before its first.
func (l *Log) SequenceAt(ctx context.Context, moment time.Time) (uint64, error) {
	state, err := l.State(ctx)
	if err != nil {
		return 0, err
	}
	firstLater, err := stream.Search(state.First, state.Last, func(sequence uint64) (bool, error) {
		// The message with this very sequence may be gone.
		message, err := l.Next(ctx, sequence, ">")
		return message.Sequence == 0 || message.Time.After(moment), err
	})
	if err != nil {
		return 0, err
	}
	return firstLater - 1, nil
}
