package schema

import (
	"fmt"

	"github.com/relsync/relsync/internal/core/tuple"
)

// Action is what a change does.
type Action string

// The actions.
const (
	Add    Action = "add"
	Remove Action = "remove"
	Alter  Action = "change"
)

// sign returns what starts the action's line in a diff.
func (a Action) sign() string {
	switch a {
	case Add:
		return "+ "
	case Remove:
		return "- "
	case Alter:
		return "~ "
	}
	return ""
}

// Kind is the part of a schema that a change is about.
type Kind string

// The kinds. A Subject is one of the subject types that a relation allows.
const (
	Definition Kind = "definition"
	Caveat     Kind = "caveat"
	Relation   Kind = "relation"
	Subject    Kind = "subject"
	Permission Kind = "permission"
)

// Change is one difference between the stored schema and the policy's.
type Change struct {
	Action     Action `json:"action"`
	Kind       Kind   `json:"kind"`
	Definition string `json:"definition"`
	Member     string `json:"member,omitempty"`
	// From and To are a permission's expressions, a relation's subjects, or one subject.
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
}

// What names the thing that changes.
func (c Change) What() string {
	switch {
	case c.Member == "":
		return fmt.Sprintf("%s %s", c.Kind, c.Definition)
	case c.Kind == Subject:
		return fmt.Sprintf("subject %s of %s#%s", c.addedOrRemoved(), c.Definition, c.Member)
	}
	return fmt.Sprintf("%s %s#%s", c.Kind, c.Definition, c.Member)
}

func (c Change) String() string {
	heading := c.Action.sign() + c.What()
	switch {
	case c.Action == Alter:
		return fmt.Sprintf("%s\n    was: %s\n    now: %s", heading, c.From, c.To)
	case c.Kind == Relation || c.Kind == Permission:
		return heading + ": " + c.addedOrRemoved()
	}
	return heading
}

// Describe says on one line how the stored schema differs from the policy's.
func (c Change) Describe() string {
	switch c.Action {
	case Add:
		return "SpiceDB's schema lacks " + c.What()
	case Remove:
		return "SpiceDB's schema has " + c.What() + ", which the policy lacks"
	}
	return fmt.Sprintf("SpiceDB's schema has %s as `%s`, and the policy as `%s`", c.What(), c.From, c.To)
}

// addedOrRemoved returns the text of an Add, which has only To, or of a Remove, which has only From.
func (c Change) addedOrRemoved() string { return c.From + c.To }

// BlockedBy reports whether a tuple of the change's definition uses what the change removes.
func (c Change) BlockedBy(namespace string, t tuple.Tuple) bool {
	if c.Action != Remove || c.Member != t.Relation {
		return false
	}
	if c.Kind == Subject {
		return c.From == t.SubjectType(namespace).String()
	}
	return c.Kind == Relation
}

// RemovalsByDefinition returns the changes that tuples can block.
func RemovalsByDefinition(changes []Change) map[string][]Change {
	removals := map[string][]Change{}
	for _, change := range changes {
		if change.Action == Remove && (change.Kind == Relation || change.Kind == Subject) {
			removals[change.Definition] = append(removals[change.Definition], change)
		}
	}
	return removals
}
