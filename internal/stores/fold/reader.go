package fold

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/wire"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/stream"
)

const (
	maxResourceLength = 1024
	maxNameLength     = 256
)

// Entry is a message that has been decoded and planned.
type Entry struct {
	stream.Message
	// Kind is set for the policy's entries and a remap, Marker for a retry or a drop, and Plan for an event.
	Kind   eventlog.Kind
	Marker *eventlog.Marker
	Plan   *op.Plan
	// Policy is the one in force: for an entry of the policy, the one that it brings.
	Policy *policylog.Version

	op.About
	Origin planner.Origin
}

// Turn reports whether the entry changes the whole state, so that no batch can hold it.
func (e Entry) ChangesWholeState() bool {
	return e.Kind == eventlog.Remap || e.Kind == eventlog.Policy && (len(e.Policy.Prune) > 0 || e.Policy.Links) || e.Plan != nil && e.Plan.Truncates() != ""
}

// Record returns the ID of the resource that an event is about, if that is well formed.
func (e Entry) RecordID() string {
	if e.Plan == nil {
		return ""
	}
	return e.Plan.Resource
}

// Size returns roughly how many bytes the entry holds.
func (e Entry) Size() int {
	if e.Plan == nil {
		return len(e.Data) + 1
	}
	return len(e.Data) + e.Plan.Size()
}

// Reader does the work that needs no state, so it can run ahead. It takes the messages in order.
type Preparer struct {
	Policies *policylog.Store
	Policy   *policylog.Version
	// Fixed keeps to Policy and passes over what would change it, as a remap does.
	FixedPolicy bool
}

// Prepare returns the entry for the next message.
func (r *Preparer) Prepare(ctx context.Context, message stream.Message) (Entry, error) {
	decoded, err := r.Policies.Log.Decode(message)
	if err == nil && decoded.Kind == eventlog.Policy {
		var next *policylog.Version
		if next, err = r.Policies.Read(ctx, message); errors.Is(err, policylog.ErrDamaged) {
			decoded = eventlog.Decoded{Event: planner.Event{Position: message.Sequence, Err: fmt.Errorf("%w: %w", wire.ErrMalformed, policylog.ErrDamaged)}}
			err = nil
		} else if err == nil && !r.FixedPolicy {
			r.Policy = next
		}
	}
	if r.FixedPolicy && decoded.Kind != "" {
		decoded.Kind = eventlog.PolicyPart
	}
	return Prepare(message, decoded, r.Policy), err
}

// Prepare returns the entry for a message that has been decoded.
func Prepare(message stream.Message, decoded eventlog.Decoded, policy *policylog.Version) Entry {
	entry := Entry{Message: message, Kind: decoded.Kind, Marker: decoded.Marker, Policy: policy, Origin: decoded.Event.Origin}
	if decoded.Kind == "" && decoded.Marker == nil {
		entry.Plan = planner.Plan(policy.Policy, decoded.Event)
		about := entry.Plan.About
		entry.About = op.About{
			Verb: clip(about.Verb, maxNameLength), TraceParent: clip(about.TraceParent, 128),
			Resource: clip(cmp.Or(about.Resource, about.Row), maxResourceLength), Type: clip(about.Type, maxNameLength),
		}
	}
	return entry
}

func clip(s string, length int) string {
	if len(s) > length {
		s = strings.Clone(s[:length])
	}
	return strings.ToValidUTF8(s, "\uFFFD")
}
