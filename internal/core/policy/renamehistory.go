package policy

import (
	"cmp"
	"math"
	"slices"

	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Latest is a position after every message of the log.
const Latest = math.MaxUint64

// PastRename is a rename that an entry of the log has carried out.
type PastRename struct {
	tuple.Rename
	// At is the position of that entry. It is 0 in the entry itself, which cannot know its position.
	At uint64 `json:"at,omitempty"`
	// Fields are the event fields that set the relation under its old name.
	Fields []string `json:"fields,omitempty"`
	// NameReused says that a later policy had the old name again. From At on, it means something else.
	NameReused bool `json:"reused,omitempty"`
}

// isAfter reports whether the rename was made after a position.
func (r PastRename) isAfter(position uint64) bool { return r.At == 0 || r.At > position }

// RenameHistory is all the renames of a deployment, oldest first.
type RenameHistory []PastRename

// CompileAfter is Compile for a policy that follows some renames.
func CompileAfter(files source.Files, history RenameHistory) (*Policy, error) {
	p, err := Compile(files)
	if err != nil {
		return nil, err
	}
	p.renameHistory = history
	// Producers go on sending the old fields, and a revocation in one of them must not go unread.
	for i, past := range slices.Backward(history) {
		relation := p.Relation(past.Type, history[i:].nameNow(past.Type, past.From, 0))
		if relation != nil {
			p.Type(past.Type).keepReading(past.Fields, relation)
		}
	}
	return p, nil
}

// RenameHistory returns the renames up to this policy. It is empty for files that are not in the log.
func (p *Policy) RenameHistory() RenameHistory { return p.renameHistory }

// Then returns the history for the next policy, whose entry makes some more renames. The previous
// policy may be nil, and its entry has the given position.
func (h RenameHistory) Then(previous *Policy, previousAt uint64, next *Policy, renames tuple.Renames) RenameHistory {
	longer := slices.Clone(h)
	for i := range longer {
		past := &longer[i]
		if past.At == 0 {
			past.At = previousAt
		}
		if t := next.Type(past.Type); t != nil && t.hasMember(past.From) {
			past.NameReused = true
		}
	}
	for _, rename := range h.NotMade(renames) {
		made := PastRename{Rename: rename}
		if previous != nil {
			made.Fields = previous.fieldsOf(rename.Type, rename.From)
		}
		longer = append(longer, made)
	}
	return longer
}

// NotMade leaves out the renames whose old names are gone already.
func (h RenameHistory) NotMade(renames tuple.Renames) tuple.Renames {
	made := h.OldNames()
	return renames.Where(func(r tuple.Rename) bool { return !made.Renamed(r.Type, r.From) })
}

// OldNames returns what turns each name that is still gone into today's.
func (h RenameHistory) OldNames() tuple.Renames { return h.ToCurrentNames(Latest) }

// ToCurrentNames returns what turns the names that were in use at a position into today's. That includes
// the names that were old by then, unless they have been reused.
func (h RenameHistory) ToCurrentNames(position uint64) tuple.Renames {
	var renames tuple.Renames
	for _, past := range h {
		now := h.nameNow(past.Type, past.From, position)
		if now != past.From && !renames.Renamed(past.Type, past.From) {
			renames = append(renames, tuple.Rename{Type: past.Type, From: past.From, To: now})
		}
	}
	return renames
}

// nameNow follows a relation through the renames, from the name that it had at a position.
func (h RenameHistory) nameNow(typeName, name string, position uint64) string {
	for _, past := range h {
		if past.Type != typeName || past.From != name {
			continue
		}
		if past.NameReused && !past.isAfter(position) {
			continue
		}
		name = past.To
		// The new name is the one that the relation had just then, so every later rename of it counts.
		position = min(position, past.At)
	}
	return name
}

// Newest returns the renames of the policy's own entry.
func (h RenameHistory) Newest() tuple.Renames {
	var renames tuple.Renames
	for _, past := range h {
		if past.At == 0 {
			renames = append(renames, past.Rename)
		}
	}
	return renames
}

// Steps returns the renames of each entry after a position, oldest first. The policy's own entry is
// at ownPosition.
func (h RenameHistory) Steps(after, ownPosition uint64) []RenameStep {
	var steps []RenameStep
	for _, past := range h {
		at := cmp.Or(past.At, ownPosition)
		if at <= after {
			continue
		}
		if len(steps) == 0 || steps[len(steps)-1].At != at {
			steps = append(steps, RenameStep{At: at})
		}
		last := &steps[len(steps)-1]
		last.Renames = append(last.Renames, past.Rename)
	}
	return steps
}

// RenameStep is the renames of one entry of the log.
type RenameStep struct {
	At      uint64
	Renames tuple.Renames
}
