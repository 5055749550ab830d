package sources

import (
	"fmt"
	"slices"
)

// State is how one source is doing. Each of its texts is meant to follow the source's name.
type State struct {
	Name string `json:"name"`
	// Last is the source's last sequence.
	Last uint64 `json:"last"`
	// Copied is the sequence up to which the log has every event that the source still holds.
	Copied uint64 `json:"copied"`
	// Lag is at least the number of events that wait to be copied. Other messages between them count too.
	Lag uint64 `json:"lag"`
	// LagSeconds is the age of the oldest event that waits.
	LagSeconds float64 `json:"lag_seconds"`
	// Problem says why the source is not being copied, or cannot be checked.
	Problem string `json:"problem,omitempty"`
	// Lost says which of its messages will never reach the log.
	Lost string `json:"lost,omitempty"`
	// Warning says how its config could lead to a loss.
	Warning string `json:"warning,omitempty"`

	// problemIsPermanent says that the Problem will not pass by itself.
	problemIsPermanent bool
}

// Trouble returns what an operator should deal with first, or "" if nothing is wrong.
func (s State) Trouble() string {
	// It is no use to publish again while the source cannot be copied at all.
	if s.Lost != "" && !s.problemIsPermanent {
		return fmt.Sprintf("source %s %s; have the services publish again, and then run relsync source accept %[1]s",
			s.Name, s.Lost)
	}
	if s.Problem != "" {
		return "source " + s.Name + " " + s.Problem
	}
	return ""
}

// NeedsOperator reports whether the trouble will last until someone acts.
func (s State) NeedsOperator() bool { return s.problemIsPermanent || s.Lost != "" }

// Reached reports whether the log has all that the sources held at an earlier check.
// Unlike a lag of 0, that becomes true even while services keep publishing.
func Reached(now, earlier []State) bool {
	for _, state := range now {
		if !state.reached(earlier) {
			return false
		}
	}
	return true
}

func (s State) reached(earlier []State) bool {
	if s.Problem != "" {
		return false
	}
	if s.Lag == 0 {
		return true
	}
	i := slices.IndexFunc(earlier, func(e State) bool { return e.Name == s.Name })
	if i < 0 || earlier[i].Problem != "" {
		// The earlier check did not learn where the source ended.
		return false
	}
	// A source that cannot be compared has both numbers at 0, which proves nothing.
	return s.Copied > 0 && s.Copied >= earlier[i].Last
}
