// Package mapping evaluates a policy's mappings on any producer's message. The result, a Reading,
// says what the message states about which resources. It does not depend on any stored state, and
// the planner turns it into operations. The language is in docs/mappings.md.
package mapping

import (
	"slices"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// Mapping is one compiled mapping. An expression that it does not have is nil.
type Mapping struct {
	Name  string
	Match Match
	// Type and ID are those of the resource.
	Type string
	ID   *expression.Expression
	// Verb is set if the mapping has a change, which it hands to the convention. It has no Type then.
	Verb                *expression.Expression
	When, Each, Creates *expression.Expression
	EventID, Sequence   *expression.Expression
	// Key is set in a mapping of rows, and only there.
	Key     *expression.Expression
	Entries []*Entry
	// Fields are the attributes, or a change's fields.
	Fields                       []Field
	Delete, Ignore, OwnsResource bool
}

func (m *Mapping) isOfRows() bool { return m.Key != nil }

func (m *Mapping) hasEntry(operation Operation) bool {
	return slices.ContainsFunc(m.Entries, func(e *Entry) bool { return e.Operation == operation })
}

// Field is a name with its expression.
type Field struct {
	Name  string
	Value *expression.Expression
}

// Operation is what an entry does with its subjects.
type Operation string

// The operations, as their keys are spelt.
const (
	Set    Operation = "set"
	Add    Operation = "add"
	Remove Operation = "remove"
	Give   Operation = "gives"
)

// Entry is an item of a mapping's set, add, remove or gives. It names subjects of one type for one
// relation.
type Entry struct {
	Operation Operation
	Relation  string
	// Subject includes the caveat's name, and Caveat is its definition.
	Subject tuple.SubjectType
	Caveat  *zed.Caveat
	// ID gives the subjects' IDs. It is nil for a wildcard.
	ID                     *expression.Expression
	When, Context, Expires *expression.Expression
	// Tag is stored with the tuples that a row derives through this entry. It stays the same if the
	// mapping is renamed or the entry is moved.
	Tag string
}

func (e *Entry) readsItem() bool {
	return e.ID.Reads(expression.Item) || e.When.Reads(expression.Item) ||
		e.Context.Reads(expression.Item) || e.Expires.Reads(expression.Item)
}
