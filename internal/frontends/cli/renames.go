package cli

import (
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/rollout"
)

// showRenames says what a plan moves, and points out a removal that looks like a rename.
func (a *app) showRenames(plan *rollout.SchemaPlan, show func(string, ...any)) {
	for _, rename := range plan.Renames {
		show("~ rename %s to %s", rename.Old(), rename.To)
	}
	if len(plan.Renames) > 0 {
		a.say("%s will move to a new name.", text.Count(plan.Moving, "tuple"))
	}
	for _, likely := range plan.LikelyRenames() {
		a.say("If %s is the new name of %s, keep its tuples with renames: [{relation: %q, to: %s}]",
			likely.To, likely.From, likely.Old(), likely.To)
	}
}
