package compare

import (
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// Tuples is any number of tuples. It can be read until the scratch store is closed. The zero value
// is empty.
type Tuples struct {
	Len int

	comparer *Comparer
	// Either sorted holds the tuples, by their text, or scan works them out.
	sorted *scratch.Space
	scan   func(each func(tuple.Tuple) error) error
}

func (c *Comparer) newTuples() *Tuples { return &Tuples{comparer: c, sorted: c.Scratch.NewSpace()} }

func (set *Tuples) add(t tuple.Tuple) error {
	set.Len++
	return set.sorted.Set(t.Text(set.comparer.Namespace), []byte(state.TupleKey(t)))
}

// Each passes on the tuples.
func (set *Tuples) Each(each func(tuple.Tuple) error) error {
	switch {
	case set.Len == 0:
		return nil
	case set.scan != nil:
		return set.scan(each)
	}
	return set.sorted.Each(scratch.Range{}, func(_ string, key []byte) error {
		return each(state.TupleOfKey(string(key)))
	})
}

// Lines passes on the tuples in SpiceDB's notation, sorted.
func (set *Tuples) Lines(each func(string)) error {
	if set.Len == 0 {
		return nil
	}
	stored := set
	if set.scan != nil {
		stored = set.comparer.newTuples()
		if err := set.scan(stored.add); err != nil {
			return err
		}
	}
	return stored.sorted.Each(scratch.Range{}, func(text string, _ []byte) error {
		each(text)
		return nil
	})
}

// Sample returns at most a number of the tuples, in SpiceDB's notation and sorted.
func (set *Tuples) Sample(most int) ([]string, error) {
	lines := []string{}
	_, err := state.Stopped(set.Each(func(t tuple.Tuple) error {
		lines = append(lines, t.Text(set.comparer.Namespace))
		if len(lines) >= most {
			return state.ErrStop
		}
		return nil
	}))
	slices.Sort(lines)
	return lines, err
}

// WithEarlier lists the tuples that only an earlier state had, and those that only the current one
// has, in SpiceDB's notation and sorted. A tuple counts if it had not expired at that state's time.
func (c *Comparer) WithEarlier(current, earlier *state.State) (onlyThen, onlyNow []string, err error) {
	then, err := c.unexpired(earlier, time.Unix(0, earlier.At.Time))
	if err != nil {
		return nil, nil, err
	}
	now, err := c.unexpired(current, time.Now())
	if err != nil {
		return nil, nil, err
	}
	onlyThen = []string{}
	onlyNow = []string{}
	err = scratch.Join([]*scratch.Space{then.sorted, now.sorted}, scratch.Range{}, func(text string, in [][]byte) error {
		switch {
		case in[1] == nil:
			onlyThen = append(onlyThen, text)
		case in[0] == nil:
			onlyNow = append(onlyNow, text)
		}
		return nil
	})
	return onlyThen, onlyNow, err
}

func (c *Comparer) unexpired(s *state.State, at time.Time) (*Tuples, error) {
	set := c.newTuples()
	err := s.EachTuple(func(t tuple.Tuple) error {
		if t.Condition.Expired(at) {
			return nil
		}
		return set.add(t)
	})
	return set, err
}
