package replay

import (
	"cmp"
	"slices"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// maxListed bounds each list of a Result.
const maxListed = 1000

// Result says what a replay changes.
type Result struct {
	Add     int `json:"add"`
	Remove  int `json:"remove"`
	Foreign int `json:"foreign"`
	// Retired counts those of the foreign tuples that the policy does not allow.
	Retired int `json:"retired"`
	// Resolved counts the dead letters that no longer fail.
	Resolved int `json:"resolved"`
	// DeadLetters counts the events that fail, and Rejected those of them that did not before.
	DeadLetters int    `json:"dead_letters"`
	Rejected    int    `json:"rejected"`
	Sequence    uint64 `json:"sequence"`
	// From is the first sequence that a remap reaches.
	From uint64 `json:"from"`
	wholestate.Widening
	// Permissions are those that may allow more because the schema is mended.
	Permissions []schema.Impact `json:"permissions,omitempty"`
	// These list up to 1,000 each.
	Added          []string            `json:"added"`
	Removed        []string            `json:"removed"`
	NewDeadLetters []deadletter.Letter `json:"new_dead_letters"`
}

// describeLetters fills in how the dead letters of two states differ.
func (r *Result) describeLetters(before, after *state.State) error {
	r.NewDeadLetters = []deadletter.Letter{}
	if before == after {
		return nil
	}
	err := state.Differences(before, after, r.countLetter, record.DeadLetters)
	slices.SortFunc(r.NewDeadLetters, func(a, b deadletter.Letter) int { return cmp.Compare(a.Sequence, b.Sequence) })
	return err
}

func (r *Result) countLetter(key string, before, after []byte) error {
	// A damaged letter counts as none, because mending it is one of the uses of a remap.
	oldLetter, _ := deadletter.Decode(key, before)
	newLetter, err := deadletter.Decode(key, after)
	if err != nil {
		return err
	}
	wasDead := oldLetter.State == deadletter.Dead
	isDead := newLetter.State == deadletter.Dead
	switch {
	case wasDead && !isDead:
		r.Resolved++
	case isDead && !wasDead:
		r.Rejected++
		if len(r.NewDeadLetters) < maxListed {
			r.NewDeadLetters = append(r.NewDeadLetters, newLetter)
		}
	}
	return nil
}

// describeDrift fills in what it takes for SpiceDB to hold a state.
func (r *Result) describeDrift(drift *compare.Drift, target *state.State) (err error) {
	r.Add = drift.Missing.Len
	r.Remove = drift.Extra.Len
	r.Foreign = drift.Foreign.Len
	r.Retired = drift.Retired
	r.Sequence = target.At.Sequence
	r.DeadLetters = target.At.DeadLetters
	r.Added, err = drift.Missing.Sample(maxListed)
	if err != nil {
		return err
	}
	r.Removed, err = drift.Extra.Sample(maxListed)
	return err
}
