package wholestate

import (
	"errors"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
)

// maxWidening bounds the list in a Widening.
const maxWidening = 1000

// Widening is how an operation gives anyone more access: the grants that it writes, and the bans that
// it lifts. Every operation that can do so shows one.
type Widening struct {
	// Widen counts those updates.
	Widen int `json:"widen,omitempty"`
	// Widens lists up to 1,000, as "+ tuple" or "- tuple". Lifted bans come first, because they are the
	// easiest to overlook.
	Widens []string `json:"widens,omitempty"`

	// liftedBans counts the bans among Widen, and listedBans those among Widens.
	liftedBans, listedBans int
}

// Add takes an update that is known to widen access.
func (w *Widening) Add(update tuple.Update, namespace string) {
	w.Widen++
	if update.Delete {
		w.liftedBans++
	}
	if update.Delete || len(w.Widens) < maxWidening {
		w.list(lineOf(update, namespace))
	}
}

// Join takes all of another Widening.
func (w *Widening) Join(other Widening) {
	w.Widen += other.Widen
	w.liftedBans += other.liftedBans
	for _, line := range other.Widens {
		w.list(line)
	}
}

// CheckListsBansOf fails if a later Widening lifts a ban that this one does not. Past the end of the
// lists, only their counts of bans can be compared.
func (w *Widening) CheckListsBansOf(later Widening) error {
	if w.liftedBans <= maxWidening {
		for _, line := range later.Widens {
			if line[0] == '-' && !slices.Contains(w.Widens, line) {
				return fmt.Errorf("the ban %s has come since the plan was made, and would be lifted too", text.Quote(line[2:]))
			}
		}
	}
	if later.liftedBans > w.liftedBans {
		return errors.New("more bans would be lifted now than when the plan was made")
	}
	return nil
}

func (w *Widening) list(line string) {
	liftsBan := line[0] == '-'
	switch {
	case liftsBan && w.listedBans < maxWidening:
		w.Widens = slices.Insert(w.Widens, w.listedBans, line)
		w.Widens = w.Widens[:min(len(w.Widens), maxWidening)]
		w.listedBans++
	case len(w.Widens) < maxWidening:
		w.Widens = append(w.Widens, line)
	}
}

// AddThoseOf takes those of some updates that widen access under a policy.
func (w *Widening) AddThoseOf(updates []tuple.Update, p *policy.Policy, namespace string) {
	for _, update := range updates {
		if engine.Widens(p.Direction(update.Resource.Type, update.Relation), update) {
			w.Add(update, namespace)
		}
	}
}

// lineOf returns an update as a list shows it.
func lineOf(update tuple.Update, namespace string) string {
	if update.Delete {
		return "- " + update.Text(namespace)
	}
	return "+ " + update.Text(namespace)
}
