// Package state holds the whole state in a scratch store. It is what the stages of the pipeline
// hand to each other.
package state

import (
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// State is the result of the log up to a position. It is an engine.State that knows no other
// writer. It can be too large to copy, so folding changes it in place.
type State struct {
	At       ledger.Checkpoint
	Policy   *policylog.Version
	Recovery Recovery
	// SolePolicy is the digest of the one policy under which the state was folded from the start
	// of the log. It is empty if there were several, or if the state was loaded from elsewhere.
	SolePolicy string

	// top holds the whole state or, if there is a base, how the state differs from that.
	top  *scratch.Space
	base *LedgerCopy
}

// New returns a state with no records, which it will keep in an empty space.
func New(space *scratch.Space) *State { return &State{top: space} }

// OverLedger returns a state with the records of a copy of the ledger. Changes go to the space,
// and leave the copy as it is.
func OverLedger(base *LedgerCopy, space *scratch.Space) *State {
	return &State{top: space, base: base}
}

// RestsOnLedger reports whether the state reads through to a copy of the ledger.
func (s *State) RestsOnLedger() bool { return s.base != nil }

// Records implements engine.State.
func (s *State) Records(keys ...string) ([][]byte, error) {
	records := make([][]byte, len(keys))
	for i, key := range keys {
		value, err := s.get(key)
		if err != nil {
			return nil, err
		}
		records[i] = value
	}
	return records, nil
}

func (s *State) get(key string) ([]byte, error) {
	value, err := s.top.Get(key)
	if err != nil || value != nil || s.base == nil {
		return value, err
	}
	stored, err := s.base.space.Get(key)
	_, value = splitRevision(stored)
	return value, err
}

// Tuples implements engine.State.
func (s *State) Tuples(tuple.Filter) ([]tuple.Tuple, error) { return nil, nil }

// Edit starts to read the state.
func (s *State) Edit() *record.Edit { return record.NewEdit(s.Records) }

// Set stores the value of one key. An empty value removes the key.
func (s *State) Set(key string, value []byte) error { return s.top.Set(key, value) }

// Put stores the records of an effect.
func (s *State) Put(records map[string][]byte) error {
	for key, value := range records {
		if err := s.Set(key, value); err != nil {
			return err
		}
	}
	return nil
}

// Change stores an edit that no message stands for.
func (s *State) Change(act func(*record.Edit)) error {
	edit := s.Edit()
	act(edit)
	records, err := edit.Changes()
	if err != nil {
		return err
	}
	return s.Put(records)
}

// SetPolicy puts a policy in force.
func (s *State) SetPolicy(policy *policylog.Version) error {
	s.Policy = policy
	s.At.Policy = policy.Ref
	return s.Change(func(edit *record.Edit) {
		// Reading the old chunks first lets the edit leave out those that stay the same.
		edit.Blob(policylog.Blob)
		edit.DeleteBlob(policylog.Blob)
		edit.NewBlob(policylog.Blob, policy.Encode())
	})
}

// Flush makes the state safe for several readers, until its next change.
func (s *State) Flush() error { return s.top.Flush() }

// Recovery says how a state could be had again if it were lost, and so whether it needs a
// snapshot before the ledger is overwritten with it.
type Recovery uint8

const (
	// Unproven is for a state from the ledger, or one that has passed over lost messages. The log
	// and the snapshots may or may not give it again.
	Unproven Recovery = iota
	// Refoldable is for a state that folding gives again, from a snapshot or the start of the log.
	Refoldable
	// RefoldableSlowly is like Refoldable, but the fold would have to repeat a remap.
	RefoldableSlowly
	// NeedsSnapshot is for a state with a remap or an upgrade in it that may not be repeatable.
	NeedsSnapshot
)

// CanRefold reports whether folding is known to give the state again.
func (r Recovery) CanRefold() bool { return r == Refoldable || r == RefoldableSlowly }

// AfterGap returns the recovery of a state that has passed over lost messages.
func (r Recovery) AfterGap() Recovery {
	switch r {
	case Refoldable:
		return Unproven
	case RefoldableSlowly:
		return NeedsSnapshot
	}
	return r
}
