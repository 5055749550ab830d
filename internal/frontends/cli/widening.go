package cli

import (
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/wholestate"
)

// showWidening lists how an operation widens access. It goes to stderr, beside the question that
// may follow, so that --json does not hide it.
func (a *app) showWidening(w wholestate.Widening) {
	if w.Widen == 0 {
		return
	}
	a.say("Access is widened by %s (+ is a grant, and - lifts a ban):", text.Count(w.Widen, "tuple"))
	for _, line := range w.Widens {
		a.say("  %s", line)
	}
	if more := w.Widen - len(w.Widens); more > 0 {
		a.say("  and %d more", more)
	}
}
