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

// A producer chooses these texts, and they end up in letters, logs and traces.
const (
	maxResourceLength    = 1024
	maxNameLength        = 256
	maxTraceParentLength = 128
)

// Entry is a message that has been decoded and planned. It has one of Kind, Marker and Plan.
type Entry struct {
	stream.Message
	// Kind is set for an entry of the policy, and for a remap.
	Kind eventlog.Kind
	// Version is the format of such an entry.
	Version int
	// Marker is set for a retry or a drop of a dead letter.
	Marker *eventlog.Marker
	// Plan is set for an event.
	Plan *op.Plan
	// Policy is the one in force. For an entry of the policy, it is the one that the entry brings.
	Policy *policylog.Version

	op.About
	Origin planner.Origin
}

// ChangesWholeState reports whether the entry can touch any record, so that no batch can hold it.
func (e Entry) ChangesWholeState() bool {
	switch {
	case e.Kind == eventlog.Remap:
		return true
	case e.Kind == eventlog.Policy:
		return len(e.Policy.PruneNow) > 0 || len(e.Policy.EntryRenames()) > 0 || e.Policy.NeedsReindex
	case e.Plan != nil:
		return e.Plan.Truncates() != ""
	}
	return false
}

// RecordID returns the ID of the resource that an event is about, if that is well formed.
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

// Preparer turns messages into entries. It must get them in order, because it follows the policy.
type Preparer struct {
	Policies *policylog.Store
	// Policy is the one in force.
	Policy *policylog.Version
	// FixedPolicy keeps to Policy, and passes over the entries that would change it, as a remap does.
	FixedPolicy bool
}

// Prepare returns the entry for the next message.
func (p *Preparer) Prepare(ctx context.Context, message stream.Message) (Entry, error) {
	decoded, err := p.Policies.Log.Decode(message)
	if err != nil {
		return Entry{}, err
	}
	if decoded.Kind == eventlog.Policy {
		next, err := p.Policies.Read(ctx, message)
		switch {
		case errors.Is(err, policylog.ErrDamaged):
			decoded = damagedPolicy(message.Sequence)
		case err != nil:
			return Entry{}, err
		case !p.FixedPolicy:
			p.Policy = next
		}
	}
	if p.FixedPolicy && decoded.Kind != "" {
		// A part of a policy is the kind of entry that changes nothing.
		decoded.Kind = eventlog.PolicyPart
	}
	return Prepare(message, decoded, p.Policy), nil
}

// damagedPolicy reads such an entry as a malformed event, so that it becomes a dead letter.
func damagedPolicy(sequence uint64) eventlog.Decoded {
	err := fmt.Errorf("%w: %w", wire.ErrMalformed, policylog.ErrDamaged)
	return eventlog.Decoded{Event: planner.Event{Position: sequence, Err: err}}
}

// Prepare returns the entry for a message that has been decoded.
func Prepare(message stream.Message, decoded eventlog.Decoded, policy *policylog.Version) Entry {
	entry := Entry{
		Message: message,
		Kind:    decoded.Kind,
		Version: decoded.Version,
		Marker:  decoded.Marker,
		Policy:  policy,
		Origin:  decoded.Event.Origin,
	}
	if decoded.Kind != "" || decoded.Marker != nil {
		return entry
	}
	entry.Plan = planner.Plan(policy.Policy, decoded.Event)
	about := entry.Plan.About
	entry.About = op.About{
		Verb:        clip(about.Verb, maxNameLength),
		Resource:    clip(cmp.Or(about.Resource, about.Row), maxResourceLength),
		Type:        clip(about.Type, maxNameLength),
		TraceParent: clip(about.TraceParent, maxTraceParentLength),
	}
	return entry
}

// clip cuts a text to a number of bytes, and makes it valid UTF-8.
func clip(s string, length int) string {
	if len(s) > length {
		// A copy lets the long text be collected.
		s = strings.Clone(s[:length])
	}
	return strings.ToValidUTF8(s, "\uFFFD")
}
