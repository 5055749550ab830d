package policylog

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Store reads and appends the policy's entries. It is safe for concurrent use.
type Store struct {
	Log *eventlog.Log
	// Kept returns the policy that the state holds, if that is newer than a sequence, and otherwise
	// nil. It matters once the newest entry has been trimmed from the log.
	Kept func(ctx context.Context, newerThan uint64) (*Version, error)
	// Memory keeps what has been read. It can outlive the Store.
	Memory *Memory
}

// ErrChanged means that another process has appended a policy meanwhile.
var ErrChanged = errors.New("the log's policy has changed meanwhile; try again")

// Read returns the policy in a message.
func (s *Store) Read(ctx context.Context, message stream.Message) (*Version, error) {
	compiled := s.Memory.Compiled(message.Sequence, message.Time)
	if compiled != nil {
		return compiled, nil
	}
	encoded, err := s.readEntry(ctx, message)
	if err != nil {
		return nil, err
	}
	v, err := Decode(encoded)
	if err != nil {
		return nil, fmt.Errorf("message %d of the log: %w", message.Sequence, err)
	}
	v.Sequence = message.Sequence
	v.Time = message.Time.UTC()
	s.Memory.KeepCompiled(v)
	return v, nil
}

// Newest returns the last policy that was put in the log, or nil.
func (s *Store) Newest(ctx context.Context) (*Version, error) {
	v, err := s.newest(ctx)
	s.Memory.Claim(v)
	return v, err
}

func (s *Store) newest(ctx context.Context) (*Version, error) {
	logged, err := s.newestInLog(ctx)
	if err != nil {
		return nil, err
	}
	var loggedSequence uint64
	if logged != nil {
		loggedSequence = logged.Sequence
	}
	kept, err := s.Kept(ctx, loggedSequence)
	if kept != nil || err != nil {
		return kept, err
	}
	return logged, nil
}

// newestInLog returns the last policy that the log holds undamaged, or nil.
func (s *Store) newestInLog(ctx context.Context) (*Version, error) {
	message, err := s.Log.Small().Last(ctx, s.Log.Subject(eventlog.Policy))
	if message.Sequence == 0 {
		return nil, err
	}
	newest, err := s.Read(ctx, message)
	if !errors.Is(err, ErrDamaged) {
		return newest, err
	}
	// The log can only be searched forwards.
	err = s.each(ctx, func(v *Version) { newest = v })
	return newest, err
}

// firstFrom returns the first undamaged policy at or after a sequence, or nil.
func (s *Store) firstFrom(ctx context.Context, sequence uint64) (*Version, error) {
	for {
		message, err := s.Log.Small().Next(ctx, sequence, s.Log.Subject(eventlog.Policy))
		if err != nil || message.Sequence == 0 {
			return nil, err
		}
		v, err := s.Read(ctx, message)
		if !errors.Is(err, ErrDamaged) {
			return v, err
		}
		sequence = message.Sequence + 1
	}
}

// each passes on the policies that the log holds undamaged, oldest first.
func (s *Store) each(ctx context.Context, visit func(*Version)) error {
	from := uint64(1)
	for {
		v, err := s.firstFrom(ctx, from)
		if err != nil || v == nil {
			return err
		}
		visit(v)
		from = v.Sequence + 1
	}
}

// EachKnown passes on the versions that the log holds, oldest first, and the newest even if the log has lost it.
func (s *Store) EachKnown(ctx context.Context, visit func(*Version)) error {
	var lastVisited uint64
	err := s.each(ctx, func(v *Version) {
		visit(v)
		lastVisited = v.Sequence
	})
	if err != nil {
		return err
	}
	newest, err := s.Newest(ctx)
	if newest != nil && newest.Sequence > lastVisited {
		visit(newest)
	}
	return err
}

// First returns the oldest policy that the log holds, or nil.
func (s *Store) First(ctx context.Context) (*Version, error) { return s.firstFrom(ctx, 1) }

// Append puts a policy in the log, unless another has been put there since the one that it follows.
func (s *Store) Append(ctx context.Context, v, follows *Version) (*Version, error) {
	if err := v.CheckSize(); err != nil {
		return nil, err
	}
	// The last entry is read before the check. So one that comes after the check makes NATS refuse the append.
	last, err := s.Log.Small().Last(ctx, s.Log.Subject(eventlog.Policy))
	if err != nil {
		return nil, err
	}
	newest, err := s.Newest(ctx)
	if err != nil {
		return nil, err
	}
	if newest != nil && (follows == nil || newest.Sequence != follows.Sequence) {
		return nil, ErrChanged
	}
	message, err := s.prepareEntry(ctx, v)
	if err != nil {
		return nil, err
	}
	message.Header = nats.Header{jetstream.ExpectedLastSubjSeqHeader: {strconv.FormatUint(last.Sequence, 10)}}
	sequences, err := s.Log.Append(ctx, message)
	if stream.IsConflict(err) {
		return nil, ErrChanged
	}
	if err != nil {
		return nil, err
	}
	// Reading it back gives the version the time at which the log stored it.
	stored, err := s.Log.Small().At(ctx, sequences[0])
	if err != nil {
		return nil, err
	}
	return s.Read(ctx, stored)
}
