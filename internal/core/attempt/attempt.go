// Package attempt is what relsync's own callers tell the translator, and hear
// from it, beyond its public API.
package attempt

import (
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/record"
)

// Terms change how an event is judged. The zero value is the worker's way.
type Terms struct {
	// Lenient is for a remap of an event that once applied: it keeps every part that the policy can still hold.
	Lenient bool
	// Held rejects the event whatever the policy says. With Partly, what it can take away still goes.
	Held, Partly bool
}

// Rejection describes an event that was rejected.
type Rejection struct {
	// Revokes lists the members that it would have removed, and that still stand, and the bans that it would have added.
	Revokes []Revocation
	// Blind marks a remove that names nothing readable, so what it meant to revoke is not known.
	Blind bool
	// Partly says that some of it applied.
	Partly bool
}

// About is what logs, dead letters and history say of an event.
type About struct {
	Verb, TraceParent string
	// Resource is in its plain form. Type is its type, or all that is known of that.
	Resource, Type string
	// Row is a table and a key, for a change to one.
	Row string
}

// Explanation is how an event was read.
type Explanation struct {
	// Mappings names those that matched. With none, the convention read it, if the policy has that.
	Mappings []string       `json:"mappings"`
	Steps    []mapping.Step `json:"expressions"`
	Warnings []string       `json:"warnings"`
}

// Revocation is a change to a member that takes access away.
type Revocation struct {
	record.Place
	Ban bool
}
