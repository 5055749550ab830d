package translator

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/op"
	core "github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/policy"
)

// A release exported these names for relsync's own use. They keep working, and relsync does not call them.

// Stage is an update's place in a write that goes in pieces.
//
// Deprecated: It was exported for relsync's own use.
type Stage = engine.WriteRank

// The stages.
//
// Deprecated: They were exported for relsync's own use.
const (
	Banning   = engine.Banning
	Revoking  = engine.Revoking
	Changing  = engine.Changing
	Granting  = engine.Granting
	Unbanning = engine.Unbanning
)

// StageOf returns an update's stage. One with a caveat may replace a tuple, unless it is known to be new.
//
// Deprecated: It was exported for relsync's own use.
func StageOf(p *policy.Policy, u Update, isNew bool) Stage {
	if isNew && !u.Delete {
		return engine.RankOfNew((*core.Policy)(p), u.Internal())
	}
	return engine.RankOf((*core.Policy)(p), u.internal())
}

// Sort puts updates in the order of their stages.
//
// Deprecated: It was exported for relsync's own use.
func Sort(p *policy.Policy, updates []Update) {
	slices.SortStableFunc(updates, func(a, b Update) int { return cmp.Compare(StageOf(p, a, false), StageOf(p, b, false)) })
}

// Concerns reports whether the tuples that name a resource of this type belong in its history.
//
// Deprecated: It was exported for relsync's own use.
func Concerns(kind *policy.Type) bool { return core.HistoryShowsReferences(kind) }

// Links lists the types whose delete can end the tuples that name them.
//
// Deprecated: It was exported for relsync's own use.
func (t *Translator) Links() (types []string) { return t.policy.TypesWithIndexedReferences() }

// FormOf returns what a member of a relation has in common with all the subjects of its form.
//
// Deprecated: It was exported for relsync's own use.
func FormOf(value string) string { return record.FormOf(value) }

// RowPrefix returns what the records of a table's rows start with.
//
// Deprecated: It was exported for relsync's own use.
func RowPrefix(table string) string { return op.RowPrefix(table) }

// Record returns the ID of the record in whose history the event stands, if it has one.
//
// Deprecated: It was exported for relsync's own use.
func (p *Plan) Record() string { return p.plan.Resource }

// Row returns the record of the row that an event is about, and a digest of what the row gives.
// The digest is 0 if there is more to compare.
//
// Deprecated: It was exported for relsync's own use.
func (p *Plan) Row() (id string, digest uint64) {
	row := p.plan.Row()
	if row == nil {
		return "", 0
	}
	return row.Record, engine.PlannedRowDigest(row)
}

// Truncates returns what the records of the rows start with, if the event ends a table's.
//
// Deprecated: It was exported for relsync's own use.
func (p *Plan) Truncates() (prefix string) { return p.plan.Truncates() }
