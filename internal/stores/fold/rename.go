package fold

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// RenameRevocations returns a letter that lists its tuples under their new names. A later event takes
// a tuple off that list by its text, so under the old names the alarm would never clear.
func (f Stepper) RenameRevocations(letter deadletter.Letter, renames tuple.Renames) deadletter.Letter {
	naming := names.InNamespace(f.Namespace)
	renameEnd := func(end string) string {
		object, relation, hasRelation := strings.Cut(end, "#")
		if !hasRelation {
			return end
		}
		typeName, _, _ := strings.Cut(strings.TrimPrefix(object, deadletter.BanPrefix), ":")
		return object + "#" + renames.Relation(naming.ReadType(typeName), relation)
	}
	revokes := make([]string, len(letter.Revokes))
	for i, text := range letter.Revokes {
		resource, subject, _ := strings.Cut(text, "@")
		revokes[i] = renameEnd(resource) + "@" + renameEnd(subject)
	}
	slices.Sort(revokes)
	letter.Revokes = slices.Compact(revokes)
	return letter
}
