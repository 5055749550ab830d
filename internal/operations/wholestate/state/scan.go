package state

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// ErrStop is what a callback returns to end a scan early. Stopped tells it from a failure.
var ErrStop = errors.New("the scan was stopped")

// Stopped takes a scan's error, and reports whether the callback ended the scan with ErrStop.
func Stopped(err error) (bool, error) {
	if errors.Is(err, ErrStop) {
		return true, nil
	}
	return false, err
}

// Each passes on the keys of some classes, or all keys if no class is given. A value is good until
// each returns. The callback may change the state, but the scan of that class does not see it.
func (s *State) Each(each func(key string, value []byte) error, classes ...record.Class) error {
	for _, keys := range rangesOf(classes) {
		if err := s.eachIn(keys, each); err != nil {
			return err
		}
	}
	return nil
}

// EachWithPrefix passes on the records whose IDs start with a text.
func (s *State) EachWithPrefix(prefix string, each func(id string, value []byte) error) error {
	return s.eachIn(scratch.Range{From: prefix, To: prefix + "\xff"}, each)
}

func (s *State) eachIn(keys scratch.Range, each func(key string, value []byte) error) error {
	return scratch.Join(s.spaces(), keys, func(key string, values [][]byte) error {
		if value := topmost(values); len(value) > 0 {
			return each(key, value)
		}
		return nil
	})
}

// EachTuple passes on every tuple, also those that the policy has retired.
func (s *State) EachTuple(each func(tuple.Tuple) error) error {
	return s.Each(func(key string, value []byte) error {
		var err error
		damage := record.EachTupleMember(key, value, func(place record.Place, m record.Member) {
			if m.State == record.Present && err == nil {
				err = each(record.TupleOf(place, m))
			}
		})
		if damage != nil {
			return fmt.Errorf("%s: %w", key, damage)
		}
		return err
	}, record.TuplePages, record.Records)
}

// EachLetter passes on every dead letter, also those that have been dealt with.
func (s *State) EachLetter(each func(deadletter.Letter) error) error {
	return s.Each(func(key string, value []byte) error {
		_, name := record.SplitKey(key)
		letter, err := deadletter.Decode(name, value)
		if err != nil {
			return err
		}
		return each(letter)
	}, record.DeadLetters)
}

// Differences passes on the keys whose values are not the same in two states. Like Each, it can
// keep to some classes.
func Differences(a, b *State, each func(key string, inA, inB []byte) error, classes ...record.Class) error {
	firstOfB := len(a.spaces())
	spaces := append(a.spaces(), b.spaces()...)
	for _, keys := range rangesOf(classes) {
		err := scratch.Join(spaces, keys, func(key string, values [][]byte) error {
			inA := topmost(values[:firstOfB])
			inB := topmost(values[firstOfB:])
			if bytes.Equal(inA, inB) {
				return nil
			}
			return each(key, inA, inB)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *State) spaces() []*scratch.Space {
	if s.base == nil {
		return []*scratch.Space{s.top}
	}
	return []*scratch.Space{s.top, s.base.space}
}

// topmost returns a key's value, given what each of a state's spaces has for it.
func topmost(values [][]byte) []byte {
	if values[0] != nil || len(values) == 1 {
		return values[0]
	}
	_, value := splitRevision(values[1])
	return value
}

func rangesOf(classes []record.Class) []scratch.Range {
	if len(classes) == 0 {
		return []scratch.Range{{}}
	}
	ranges := make([]scratch.Range, len(classes))
	for i, class := range classes {
		if class == record.Records {
			// A record's key is its ID, with no prefix. The keys of all other classes sort before.
			ranges[i] = scratch.Range{From: "$"}
		} else {
			ranges[i] = scratch.Range{From: class.Key(""), To: class.Key("\xff")}
		}
	}
	return ranges
}
