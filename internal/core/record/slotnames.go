package record

import "strings"

// The slot of a relation has the relation's name. Every other slot starts with a character
// that no relation does. These names are stored, so they cannot change.

// The fields of a role or binding.
const (
	// AttachedTo holds the resource that a binding grants on, or that owns a role.
	AttachedTo = ".home"
	Actions    = ".actions"
	Specifiers = ".specifiers"
	Expires    = ".expires"
	Name       = ".name"
	Manager    = ".manager"
)

// AttributePrefix comes before the name of an attribute.
const AttributePrefix = "@"

// The slots in which relsync keeps its own books.
const (
	// DerivedTuples holds the tuples that follow from the fields of a role or binding.
	// They are stored so that they can be deleted under any later policy.
	DerivedTuples = ".grants"
	// SeenEvents holds the identities of events, to detect their duplicates.
	SeenEvents = ".seen"
	// Creates holds the creates since the last delete that had a sequence.
	Creates = ".births"
	// RowTuples, in the record of a table's row, holds the tuples that are derived from the row.
	// Its Replaced orders the changes to the row.
	RowTuples = ".gives"
	// RowResources holds the resources that a row owns.
	RowResources = ".owns"
	// RowSnapshots has no members. Its Replaced orders the times that a snapshot read the row.
	RowSnapshots = ".read"
	// referencesPrefix starts a slot of the reverse index. See Reference.
	referencesPrefix = "^"
)

// FormSeparator follows the relation in a slot's name under a .zed schema, where each
// form of subject has a slot of its own, as in viewer~user and viewer~team~member.
const FormSeparator = "~"

// IsRelation reports whether a slot holds the subjects of a relation.
func IsRelation(slot string) bool {
	return !strings.ContainsAny(slot[:1], "."+AttributePrefix+referencesPrefix)
}

// IsAttribute reports whether a slot holds the values of an attribute.
func IsAttribute(slot string) bool { return strings.HasPrefix(slot, AttributePrefix) }

// HoldsTuples reports whether each member of a slot stands for a tuple.
func HoldsTuples(slot string) bool { return IsRelation(slot) || slot == DerivedTuples }

// IsField reports whether events set a slot. The others are relsync's own books.
func IsField(slot string) bool {
	switch slot {
	case DerivedTuples, SeenEvents, Creates, RowTuples, RowResources, RowSnapshots:
		return false
	}
	return !strings.HasPrefix(slot, referencesPrefix)
}

// RelationOf returns the relation of a slot that holds its subjects.
func RelationOf(slot string) string {
	relation, _, _ := strings.Cut(slot, FormSeparator)
	return relation
}
