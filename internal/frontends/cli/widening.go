package cli

import (
	"slices"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/wholestate"
)

// maxWideningShown keeps the list within a few screens.
const maxWideningShown = 100

// showWidening lists how an operation widens access. It goes to stderr, beside the question that
// may follow, so that --json does not hide it.
func (a *app) showWidening(w wholestate.Widening) {
	if w.Widen == 0 {
		return
	}
	a.say("Access is widened by %s (+ is a grant, and - lifts a ban):", text.Count(w.Widen, "tuple"))
	shown := w.Widens[:min(len(w.Widens), maxWideningShown)]
	for _, line := range shown {
		a.say("  %s", line)
	}
	if more := w.Widen - len(shown); more > 0 {
		a.say("  and %d more; --json lists up to 1,000", more)
	}
}

// showIfChanged lists how an operation did widen access, if events have made that differ from its plan.
func (a *app) showIfChanged(planned, written wholestate.Widening) {
	if written.Widen != planned.Widen || !slices.Equal(written.Widens, planned.Widens) {
		a.showWidening(written)
	}
}

// showWidenedPermissions lists how putting the policy's schema back in force may widen access.
func (a *app) showWidenedPermissions(impacts []schema.Impact) {
	if len(impacts) > 0 {
		a.say("SpiceDB gets the policy's schema back, and so:")
	}
	for _, impact := range impacts {
		a.say("  %s", impact)
	}
}
