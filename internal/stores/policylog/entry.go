package policylog

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// maxInline keeps an entry small, because every process reads the newest one often.
const maxInline = 8 << 10

// entry is a message of the log. A small policy is in the entry itself. A large one is appended
// first, as messages that each have a Part, and counts only once an entry lists those.
type entry struct {
	Version int    `json:"version"`
	Policy  []byte `json:"policy,omitempty"`
	// Parts are sequences in the log.
	Parts []uint64 `json:"parts,omitempty"`
	Part  []byte   `json:"part,omitempty"`
}

// readEntry returns the encoded policy of an entry, joined from its parts if it has any.
func (s *Store) readEntry(ctx context.Context, message stream.Message) ([]byte, error) {
	// The log refuses an entry of a newer format, which must not pass for a damaged one.
	if _, err := s.Log.Decode(message); err != nil {
		return nil, err
	}
	var head entry
	if err := json.Unmarshal(message.Data, &head); err != nil {
		return nil, ErrDamaged
	}
	encoded := head.Policy
	for _, sequence := range head.Parts {
		stored, err := s.Log.Small().At(ctx, sequence)
		if err != nil {
			return nil, err
		}
		var part entry
		_ = json.Unmarshal(stored.Data, &part) // Decode notices a part that is missing or damaged.
		encoded = append(encoded, part.Part...)
	}
	return encoded, nil
}

// prepareEntry returns the entry for a policy. For a large one, it appends the parts.
func (s *Store) prepareEntry(ctx context.Context, v *Version) (*nats.Msg, error) {
	encoded := v.Encode()
	format := v.entryFormat()
	// Half of a message leaves room for JSON's base64, and for NATS's own when it is read back.
	partSize := int(s.Log.JS.Conn().MaxPayload() / 2)
	if len(encoded) <= min(partSize, maxInline) {
		return s.message(eventlog.Policy, entry{Version: format, Policy: encoded}), nil
	}
	var parts []*nats.Msg
	for part := range slices.Chunk(encoded, partSize) {
		parts = append(parts, s.message(eventlog.PolicyPart, entry{Version: format, Part: part}))
	}
	sequences, err := s.Log.Append(ctx, parts...)
	if err != nil {
		return nil, err
	}
	return s.message(eventlog.Policy, entry{Version: format, Parts: sequences}), nil
}

func (s *Store) message(kind eventlog.Kind, body entry) *nats.Msg {
	data, _ := json.Marshal(body)
	return &nats.Msg{Subject: s.Log.Subject(kind), Data: data}
}
