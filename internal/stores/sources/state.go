package sources

import (
	"fmt"
	"slices"
)

// State is how one source is doing.
type State struct {
	Name string `json:"name"`
	// Last is its last sequence, and Copied how far the log has all that it still holds.
	Last   uint64 `json:"last"`
	Copied uint64 `json:"copied"`
	// Lag is at least the number of events that wait in it, and LagSeconds the age of the oldest.
	Lag        uint64  `json:"lag"`
	LagSeconds float64 `json:"lag_seconds"`
	// Problem says why it is not being copied, and Lost what never was.
	Problem string `json:"problem,omitempty"`
	Lost    string `json:"lost,omitempty"`
	Warning string `json:"warning,omitempty"`

	lasting bool
}

// Trouble returns what is wrong, or "".
func (s State) Trouble() string {
	switch {
	case s.Lost != "" && !s.lasting:
		return fmt.Sprintf("source %s %s; have the services publish again, and then run relsync source accept %[1]s", s.Name, s.Lost)
	case s.Problem != "":
		return "source " + s.Name + " " + s.Problem
	}
	return ""
}

// Lasting reports whether the trouble needs an operator.
func (s State) NeedsOperator() bool { return s.lasting || s.Lost != "" }

// Reached reports whether the log has all that the sources held earlier.
func Reached(now, earlier []State) bool {
	return !slices.ContainsFunc(now, func(s State) bool {
		i := slices.IndexFunc(earlier, func(e State) bool { return e.Name == s.Name })
		return s.Problem != "" || s.Lag > 0 && (i < 0 || earlier[i].Problem != "" || s.Copied < earlier[i].Last || s.Copied == 0)
	})
}
