package state

import (
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"
)

// KeySeparator joins the parts of a key in the scratch store. It is in no ID or name.
const KeySeparator = "\x00"

// TupleKey encodes a tuple for the scratch store. The resource's ID and the relation come first,
// so a scan by prefix finds the tuples of either.
func TupleKey(t tuple.Tuple) string {
	return strings.Join([]string{
		t.Resource.ID, t.Relation, t.Resource.Type,
		t.Subject.Type, t.Subject.ID, t.SubjectRelation,
		t.Condition.Encode(),
	}, KeySeparator)
}

// TupleOfKey undoes TupleKey.
func TupleOfKey(key string) tuple.Tuple {
	parts := strings.SplitN(key, KeySeparator, 7)
	return tuple.Tuple{
		Resource:        tuple.Object{Type: parts[2], ID: parts[0]},
		Relation:        parts[1],
		Subject:         tuple.Object{Type: parts[3], ID: parts[4]},
		SubjectRelation: parts[5],
		Condition:       tuple.DecodeCondition(parts[6]),
	}
}
