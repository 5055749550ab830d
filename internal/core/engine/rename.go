package engine

import (
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Rename moves what one record holds of some relations to the names that they have in a policy, and
// returns how its tuples change. The caller must do that to every record, with no event in between.
func Rename(p *policy.Policy, r *record.Record, renames tuple.Renames) []tuple.Update {
	r.Slot(record.RowTuples).RenameValues(func(value string) string {
		given := decodeRowTuple(value)
		if !renames.Moves(given.Tuple) {
			return value
		}
		// The tag covers the relation's name. Under the old tag, an unchanged TOAST column would lose its tuples.
		given.Entry = p.RenamedTag(given.Entry, given.Tuple, renames)
		given.Tuple = renames.Tuple(given.Tuple)
		return encodeRowTuple(given)
	})
	return r.Rename(renames)
}
