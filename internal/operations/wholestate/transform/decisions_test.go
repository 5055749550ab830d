package transform

import (
	"testing"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

func TestAnEventCountsFromTheAttemptAtWhichItApplied(t *testing.T) {
	const first, retry = 10, 20
	letter := func(state deadletter.State) deadletter.Letter {
		return deadletter.Letter{State: state, LastAttempt: retry}
	}
	refused := letter(deadletter.Dead)
	refused.Reason = outcome.Refused
	partly := letter(deadletter.Dropped)
	partly.PartlyApplied = true
	var strict engine.Mode

	for name, c := range map[string]struct {
		letter  deadletter.Letter
		attempt uint64
		dead    deadLetterHandling
		want    engine.Mode
	}{
		"no letter":                          {deadletter.Letter{}, first, retryDead, engine.Lenient},
		"resolved, before its retry":         {letter(deadletter.Resolved), first, retryDead, engine.RejectAll},
		"resolved, at its retry":             {letter(deadletter.Resolved), retry, retryDead, engine.Lenient},
		"dead, at its last attempt":          {letter(deadletter.Dead), retry, retryDead, strict},
		"dead under format 1":                {letter(deadletter.Dead), retry, keepDead, engine.RejectAll},
		"refused by SpiceDB":                 {refused, retry, retryDead, engine.RejectAll},
		"dropped":                            {letter(deadletter.Dropped), retry, retryDead, engine.RejectAll},
		"dropped after it revoked something": {partly, first, retryDead, engine.RejectButNarrow},
	} {
		if got := overrideByLetter(c.letter, c.attempt, c.dead).Mode; got != c.want {
			t.Errorf("%s: got mode %v, want %v", name, got, c.want)
		}
	}
}
