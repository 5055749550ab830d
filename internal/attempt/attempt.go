// Package attempt is what relsync's own callers tell the translator, and hear
// from it, beyond its public API.
package attempt

import "github.com/relsync/relsync/internal/record"

// Terms change how an event is judged. The zero value is the worker's way.
type Terms struct {
	// Lenient is for a remap of an event that once applied: it keeps every part that the policy can still hold.
	Lenient bool
	// Held rejects the event whatever the policy says. With Partly, what it can take away still goes.
	Held, Partly bool
}

// Rejection describes an event that was rejected.
type Rejection struct {
	// Revokes lists the members that it would have removed, and that still stand.
	Revokes []record.Place
	// Blind marks a remove that names nothing readable, so what it meant to revoke is not known.
	Blind bool
	// Partly says that some of it applied.
	Partly bool
}
