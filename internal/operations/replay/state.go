package replay

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// State is the result of the log up to a position. It is a engine.State that knows no other writer.
type State struct {
	At     ledger.Checkpoint
	Policy *policylog.Version

	// top holds the whole state or, if base is set, how that differs from this copy of the ledger.
	top, base *scratch.Space
	// derived says that a snapshot or the start of the log gives this state again, and plain that one policy gave all of it.
	derived, plain bool
	// costly says that a remap or an upgrade went into it, which no rebuild should have to repeat.
	costly bool
}

// The copy of the ledger has each record's revision before it.
func withRevision(entry ledger.Entry) []byte {
	return append(binary.AppendUvarint(make([]byte, 0, 5+len(entry.Record)), entry.Revision), entry.Record...)
}

func splitRevision(stored []byte) (revision uint64, value []byte) {
	revision, size := binary.Uvarint(stored)
	return revision, stored[size:]
}

// Records implements engine.State.
func (s *State) Records(keys ...string) ([][]byte, error) {
	records := make([][]byte, len(keys))
	for i, key := range keys {
		value, err := s.top.Get(key)
		if value == nil && err == nil && s.base != nil {
			value, err = s.base.Get(key)
			_, value = splitRevision(value)
		}
		if records[i] = value; err != nil {
			return nil, err
		}
	}
	return records, nil
}

// Tuples implements engine.State.
func (s *State) Tuples(tuple.Filter) ([]tuple.Tuple, error) { return nil, nil }

// Edit starts to read the state.
func (s *State) Edit() *record.Edit { return record.NewEdit(s.Records) }

// Put stores the records of an effect.
func (s *State) Put(records map[string][]byte) error {
	for key, value := range records {
		if err := s.top.Set(key, value); err != nil {
			return err
		}
	}
	return nil
}

// change stores an edit that no message stands for.
func (s *State) change(act func(*record.Edit)) error {
	edit := s.Edit()
	act(edit)
	records, err := edit.Changes()
	if err != nil {
		return err
	}
	return s.Put(records)
}

func (s *State) setPolicy(policy *policylog.Version) error {
	s.Policy, s.At.Policy = policy, policy.Ref
	return s.change(func(edit *record.Edit) {
		edit.Blob(policylog.Blob)
		edit.DeleteBlob(policylog.Blob)
		edit.NewBlob(policylog.Blob, policy.Encode())
	})
}

func (s *State) spaces() []*scratch.Space {
	if s.base == nil {
		return []*scratch.Space{s.top}
	}
	return []*scratch.Space{s.top, s.base}
}

// pick returns a key's value, given what each of the spaces has.
func pick(values [][]byte) []byte {
	if values[0] != nil || len(values) == 1 {
		return values[0]
	}
	_, value := splitRevision(values[1])
	return value
}

func keysOf(class record.Class) scratch.Range {
	if class == record.Records {
		return scratch.Range{From: "$"}
	}
	return scratch.Range{From: class.Key(""), To: class.Key("\xff")}
}

// each passes on the keys of some classes, or of all. A value is good until each returns.
func (s *State) each(each func(key string, value []byte) error, classes ...record.Class) error {
	return eachRange(classes, func(keys scratch.Range) error {
		return scratch.Join(s.spaces(), keys, func(key string, values [][]byte) error {
			if value := pick(values); len(value) > 0 {
				return each(key, value)
			}
			return nil
		})
	})
}

func eachRange(classes []record.Class, each func(scratch.Range) error) error {
	if len(classes) == 0 {
		return each(scratch.Range{})
	}
	for _, class := range classes {
		if err := each(keysOf(class)); err != nil {
			return err
		}
	}
	return nil
}

// differences passes on the keys whose values are not the same in two states.
func differences(a, b *State, each func(key string, inA, inB []byte) error, classes ...record.Class) error {
	n := len(a.spaces())
	return eachRange(classes, func(keys scratch.Range) error {
		return scratch.Join(append(a.spaces(), b.spaces()...), keys, func(key string, values [][]byte) error {
			if inA, inB := pick(values[:n]), pick(values[n:]); !bytes.Equal(inA, inB) {
				return each(key, inA, inB)
			}
			return nil
		})
	})
}

// eachTuple passes on every tuple, also those that the policy has retired.
func (s *State) eachTuple(each func(tuple.Tuple) error) error {
	return s.each(func(key string, value []byte) (err error) {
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

func (s *State) eachLetter(each func(deadletter.Letter) error) error {
	return s.each(func(key string, value []byte) error {
		_, name := record.SplitKey(key)
		letter, err := deadletter.Decode(name, value)
		if err != nil {
			return err
		}
		return each(letter)
	}, record.DeadLetters)
}
