package op

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

// Operation is a *Write, a *Delete or a *Row.
type Operation interface {
	// AppendRecords appends the IDs of records that the operation is sure to need, its own first.
	AppendRecords(ids []string) []string
	size() int
}

// Target is the resource that a Write or a Delete is about, and the terms on which it applies.
type Target struct {
	Resource tuple.Object
	Type     *policy.Type
	Intent   Intent
	Salvage  Salvage
}

// Salvage says how much of an operation keeps its meaning without the rest of
// its message. Only that much can apply when the message is rejected.
type Salvage uint8

const (
	// SalvageNothing is for an operation that applies with its whole message or not at all.
	SalvageNothing Salvage = iota
	// SalvageNarrowing is for one whose parts stand alone as far as they only take access away.
	SalvageNarrowing
	// SalvageAll is for one that only lists subjects to remove, each of which stands alone.
	SalvageAll
)

// Intent is what else the sender of an operation means by it.
type Intent uint8

const (
	// Plain means nothing more.
	Plain Intent = iota
	// Guarded makes the operation skip if it would break a rule of the HTTP API, such as that role names are unique.
	Guarded
	// BothEndsExist says that the resource and the subjects exist, and brings back any that is deleted.
	BothEndsExist
	// AlreadyTrue only describes tuples that were there. It leaves no watermark,
	// so a dead letter from before it can still revoke them.
	AlreadyTrue
	// UnlessHeardOf makes a delete skip if any later event has said that the resource exists, or has named it.
	UnlessHeardOf
)

// Write changes the relations, attributes or fields of one resource.
type Write struct {
	Target
	// Verb is Create, Update, Add or Remove. It says what the write means for the resource as a whole:
	// a create brings a deleted one back, and a remove is no sign that it exists.
	Verb    wire.Verb
	Changes Changes
	// Subjects are the IDs of the other records that the changes concern.
	Subjects []string
	// ExpectedSpecifiers and ExpectedExpiry are what an add says that its binding already has, or empty.
	// The expiry is as tuple.Condition encodes it.
	ExpectedSpecifiers tuple.Specifiers
	ExpectedExpiry     string
}

// Delete ends a resource, its tuples and its memberships, and leaves a tombstone.
type Delete struct {
	Target
}

// Action is what a Change does with its values. Corrections in the log store the first three.
type Action string

// The actions.
const (
	// Set makes them the only members.
	Set    Action = "set"
	Add    Action = "add"
	Remove Action = "remove"
	// Ban is an Add that must only take access away, so it never shortens or limits a ban that is there.
	Ban Action = "ban"
)

// Change is what a write says about one slot of the resource's record.
type Change struct {
	Slot   string
	Action Action
	// Values are those of the members, sorted.
	Values []string
	// Conditions has those of the values that have one.
	Conditions map[string]tuple.Condition
	// Retired are the actions, or the IDs of subjects, that a Remove names and the policy does not allow.
	// An earlier policy may have, so the slot is searched for them.
	Retired []string
	// IsList says that an attribute is a list, even with one value.
	IsList bool
	// Form limits a Set to the subjects of one form, in a slot that holds several.
	Form string
	// Partial marks a Set that lacks values which could not be read, where leaving a subject out
	// can widen access. It never applies.
	Partial bool
}

// Changes are those of one write.
type Changes []Change

// To returns the first change to a slot, or nil.
func (changes Changes) To(slot string) *Change {
	i := slices.IndexFunc(changes, func(c Change) bool { return c.Slot == slot })
	if i < 0 {
		return nil
	}
	return &changes[i]
}

// ValuesOf returns the values of the first change to a slot, if there is one.
func (changes Changes) ValuesOf(slot string) []string {
	if c := changes.To(slot); c != nil {
		return c.Values
	}
	return nil
}

// AppendRecords implements Operation.
func (w *Write) AppendRecords(ids []string) []string {
	return append(append(ids, w.Resource.ID), w.Subjects...)
}

// AppendRecords implements Operation.
func (d *Delete) AppendRecords(ids []string) []string { return append(ids, d.Resource.ID) }

func (w *Write) size() int {
	const perValue = 32
	size := fixedSize
	for _, c := range w.Changes {
		for _, value := range c.Values {
			size += len(value) + perValue
		}
		for _, condition := range c.Conditions {
			size += len(condition.Caveat.Context) + 4*perValue
		}
	}
	return size
}

func (d *Delete) size() int { return fixedSize }

// IsIndexed reports whether a member must have a record.Reference on the record
// that its value names, so that the delete of that resource can find it.
func IsIndexed(p *policy.Policy, slot, value string) bool {
	if !record.IsRelation(slot) {
		return slot == record.AttachedTo
	}
	subject, _ := record.ParseSubject(value)
	if subject.ID == names.Any {
		return false
	}
	// A type that the policy has retired may return.
	subjectType := p.Type(subject.Type)
	return subjectType == nil || policy.DeleteEndsReferences(subjectType)
}

// FieldName returns what messages to people call a slot of a type.
func FieldName(t *policy.Type, slot string) string {
	switch {
	case slot == record.AttachedTo && t.Kind == policy.RoleV2:
		return names.Owner
	case slot == record.AttachedTo:
		return "resource"
	}
	return strings.TrimLeft(record.RelationOf(slot), "."+record.AttributePrefix)
}
