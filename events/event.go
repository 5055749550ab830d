package events

import (
	"crypto/rand"
	"time"
)

// Fields are an event's data. An ID or a list of IDs sets a relation, and nil clears it.
type Fields map[string]any

// Event is a change to publish. The functions below fill in ID and Time, so
// publishing one value again, as after a timeout, never applies it twice.
type Event struct {
	Verb     Verb
	Resource string
	Fields   Fields

	// ID and Time identify the event. A service with an outbox sets both from its row.
	ID   string
	Time time.Time
	// Sequence, if not 0, is the resource's version. A lower one never overwrites a higher.
	Sequence uint64
	// Actor is whoever caused the change. It is shown as the author of a role or binding.
	Actor string
}

func newEvent(verb Verb, resource string, fields Fields) Event {
	return Event{Verb: verb, Resource: resource, Fields: fields, ID: rand.Text(), Time: time.Now()}
}

// Created says that a resource exists, with these relations.
func Created(resource string, fields Fields) Event { return newEvent(Create, resource, fields) }

// Updated replaces the relations that the fields name.
func Updated(resource string, fields Fields) Event { return newEvent(Update, resource, fields) }

// Added adds the subjects that the fields name, and keeps the rest.
func Added(resource string, fields Fields) Event { return newEvent(Add, resource, fields) }

// Removed removes the subjects that the fields name, and keeps the rest.
func Removed(resource string, fields Fields) Event { return newEvent(Remove, resource, fields) }

// Deleted says that a resource, role, binding or principal is gone.
func Deleted(resource string) Event { return newEvent(Delete, resource, nil) }

// Role is a v2 role.
type Role struct {
	ID, Name, Owner string
	Actions         []string
}

// Event returns the event that creates the role, or replaces all its fields if it exists.
func (r Role) Event() Event {
	return Created(r.ID, Fields{"name": r.Name, "owner_id": r.Owner, "actions": r.Actions})
}

// Binding gives subjects a role on a resource, narrowed by any specifiers.
type Binding struct {
	ID, Resource, Role string
	Subjects           []string
	Specifiers         map[string]string
	// ExpiresAt, unless it is zero, ends the binding. The policy needs expiringBindings.
	ExpiresAt time.Time
}

// Event returns the event that creates the binding, or replaces all its fields if it exists.
func (b Binding) Event() Event {
	fields := Fields{
		"resource_id": b.Resource,
		"role_id":     b.Role,
		"subject_ids": b.Subjects,
		"specifiers":  b.Specifiers,
		"expires_at":  nil, // This clears an expiry that an earlier event set.
	}
	if !b.ExpiresAt.IsZero() {
		fields["expires_at"] = b.ExpiresAt.UTC().Format(time.RFC3339Nano)
	}
	return Created(b.ID, fields)
}
