package policylog

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// maxInline keeps an entry small, because every process reads the newest one often.
const maxInline = 8 << 10

// entry is a message of the log. A large policy goes ahead of it in parts, which alone mean nothing.
type entry struct {
	Version int      `json:"version"`
	Policy  []byte   `json:"policy,omitempty"`
	Parts   []uint64 `json:"parts,omitempty"`
	Part    []byte   `json:"part,omitempty"`
}

// Store reads and appends the policy's entries. It is safe for concurrent use.
type Store struct {
	Log *eventlog.Log
	// Kept returns the policy that the state holds if that is newer than a sequence,
	// as it is once the log has lost the newest entry.
	Kept func(ctx context.Context, newerThan uint64) (*Version, error)
	// Memory keeps what has been read. It can outlive the Store.
	Memory *Memory
}

// ErrChanged means that another process has appended a policy meanwhile.
var ErrChanged = errors.New("the log's policy has changed meanwhile; try again")

// Read returns the policy in a message.
func (s *Store) Read(ctx context.Context, message stream.Message) (*Version, error) {
	if v := s.Memory.Compiled(message.Sequence, message.Time); v != nil {
		return v, nil
	}
	var e entry
	if _, err := s.Log.Decode(message); err != nil {
		return nil, err
	} else if json.Unmarshal(message.Data, &e) != nil {
		return nil, ErrDamaged
	}
	for _, sequence := range e.Parts {
		var part entry
		stored, err := s.Log.At(ctx, sequence)
		if err != nil {
			return nil, err
		}
		_ = json.Unmarshal(stored.Data, &part) // Decode finds what is missing
		e.Policy = append(e.Policy, part.Part...)
	}
	v, err := Decode(e.Policy)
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

func (s *Store) newest(ctx context.Context) (v *Version, err error) {
	message, err := s.Log.Last(ctx, s.Log.Subject(eventlog.Policy))
	if message.Sequence != 0 {
		v, err = s.Read(ctx, message)
	}
	if errors.Is(err, ErrDamaged) {
		err = s.Each(ctx, func(each *Version) bool { v = each; return true })
	}
	if err != nil {
		return nil, err
	}
	var known uint64
	if v != nil {
		known = v.Sequence
	}
	if kept, err := s.Kept(ctx, known); kept != nil || err != nil {
		return kept, err
	}
	return v, nil
}

// Each passes on the policies that the log holds whole, oldest first, for as long as more says.
func (s *Store) Each(ctx context.Context, more func(*Version) bool) error {
	for from := uint64(1); ; {
		message, err := s.Log.Next(ctx, from, s.Log.Subject(eventlog.Policy))
		if err != nil || message.Sequence == 0 {
			return err
		}
		v, err := s.Read(ctx, message)
		if from = message.Sequence + 1; !errors.Is(err, ErrDamaged) && (err != nil || !more(v)) {
			return err
		}
	}
}

// EachKnown passes on the versions that the log holds, oldest first, and the newest even if it does not.
func (s *Store) EachKnown(ctx context.Context, each func(*Version)) error {
	var last uint64
	if err := s.Each(ctx, func(v *Version) bool { each(v); last = v.Sequence; return true }); err != nil {
		return err
	}
	newest, err := s.Newest(ctx)
	if newest != nil && newest.Sequence > last {
		each(newest)
	}
	return err
}

// First returns the oldest policy that the log holds, or nil.
func (s *Store) First(ctx context.Context) (first *Version, err error) {
	err = s.Each(ctx, func(v *Version) bool { first = v; return false })
	return first, err
}

// Append puts a policy in the log, unless another has been put there since the one that it follows.
func (s *Store) Append(ctx context.Context, v, follows *Version) (*Version, error) {
	if err := v.CheckSize(); err != nil {
		return nil, err
	}
	last, err := s.Log.Last(ctx, s.Log.Subject(eventlog.Policy))
	if err != nil {
		return nil, err
	}
	if newest, err := s.Newest(ctx); err != nil {
		return nil, err
	} else if newest != nil && (follows == nil || newest.Sequence != follows.Sequence) {
		return nil, ErrChanged
	}
	e := entry{Policy: v.Encode()}
	if room := int(s.Log.JS.Conn().MaxPayload() / 2); len(e.Policy) > min(room, maxInline) {
		var parts []*nats.Msg
		for part := range slices.Chunk(e.Policy, room) {
			parts = append(parts, s.message(eventlog.PolicyPart, entry{Part: part}))
		}
		e.Policy = nil
		if e.Parts, err = s.Log.Append(ctx, parts...); err != nil {
			return nil, err
		}
	}
	message := s.message(eventlog.Policy, e)
	message.Header = nats.Header{jetstream.ExpectedLastSubjSeqHeader: {strconv.FormatUint(last.Sequence, 10)}}
	sequences, err := s.Log.Append(ctx, message)
	if stream.IsConflict(err) {
		return nil, ErrChanged
	} else if err != nil {
		return nil, err
	}
	stored, err := s.Log.At(ctx, sequences[0])
	if err != nil {
		return nil, err
	}
	return s.Read(ctx, stored)
}

func (s *Store) message(kind eventlog.Kind, e entry) *nats.Msg {
	e.Version = eventlog.EntryVersion
	data, _ := json.Marshal(e)
	return &nats.Msg{Subject: s.Log.Subject(kind), Data: data}
}
