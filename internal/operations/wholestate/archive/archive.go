// Package archive gives a state from what outlasts the ledger: the start of the log, or a snapshot.
// It also stores a state as a snapshot.
package archive

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

// ErrNoPolicy means that neither the log nor the caller has a policy.
var ErrNoPolicy = errors.New("the log has no policy yet: pass --policy FILE|FOLDER, or run relsync policy apply")

// Archive is the log and its snapshots. The stages of one operation share one.
type Archive struct {
	Log       *eventlog.Log
	Policies  *policylog.Store
	Snapshots deployment.Snapshots
	// Files stand in for the policy of a log that has none yet. They may be nil.
	Files *policylog.Version
	// Namespace is that of the tuples in SpiceDB.
	Namespace string
	Scratch   *scratch.DB
	Progress  progress.Func

	logState eventlog.State
}

// LogState returns the log's state as it was last read.
func (a *Archive) LogState() eventlog.State { return a.logState }

// ReadLogState reads the state of whichever log there is now.
func (a *Archive) ReadLogState(ctx context.Context) error {
	current, err := a.Log.State(ctx)
	if err != nil {
		return err
	}
	a.logState = current
	return nil
}

// FollowLog reads the log's state again, and fails unless it is still the same log.
func (a *Archive) FollowLog(ctx context.Context) error {
	current, err := a.Log.State(ctx)
	if err != nil {
		return err
	}
	if !current.Follows(a.logState) {
		return errors.New("the log was recreated while it was being read; try again")
	}
	a.logState = current
	return nil
}

// FirstPolicy returns the policy under which the log starts. If its entry is gone, that is the
// newest one, and if there never was one, the files.
func (a *Archive) FirstPolicy(ctx context.Context) (*policylog.Version, error) {
	first, err := a.Policies.First(ctx)
	if err != nil || first != nil {
		return first, err
	}
	newest, err := a.Policies.Newest(ctx)
	if err != nil || newest != nil {
		return newest, err
	}
	if a.Files == nil {
		return nil, ErrNoPolicy
	}
	return a.Files, nil
}

// LogStart returns the state before the first message.
func (a *Archive) LogStart(policy *policylog.Version) (*state.State, error) {
	s := state.New(a.Scratch.NewSpace())
	s.At.Version = ledger.Version
	s.At.Log = a.logState.ID
	if err := s.SetPolicy(policy); err != nil {
		return nil, err
	}
	return s, nil
}

// ReadSnapshot returns the state in a snapshot. It returns nil for one that is damaged, or has been
// removed meanwhile.
func (a *Archive) ReadSnapshot(ctx context.Context, info snapshot.Info) (*state.State, error) {
	s := state.New(a.Scratch.NewSpace())
	s.Recovery = state.Refoldable
	err := a.Snapshots.Read(ctx, info, func(stored *snapshot.Reader) error { return a.decode(stored, s) })
	if errors.Is(err, snapshot.ErrDamaged) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// ReadBackup returns the state in a backup.
func (a *Archive) ReadBackup(file io.Reader) (*state.State, error) {
	stored, err := snapshot.NewReader(file)
	if err != nil {
		return nil, err
	}
	s := state.New(a.Scratch.NewSpace())
	return s, a.decode(stored, s)
}

func (a *Archive) decode(stored *snapshot.Reader, s *state.State) error {
	s.At = stored.Checkpoint
	var read uint64
	err := stored.Each(func(key string, value []byte) error {
		read++
		if read%1000 == 0 {
			a.Progress.Report("reading a snapshot", read, 0)
		}
		return s.Set(key, value)
	})
	if err != nil {
		return err
	}
	s.Policy, err = policylog.Decode(stored.Policy)
	return err
}

// Encode writes a state in the format of snapshots and backups, with any alarms about it.
func (a *Archive) Encode(out io.Writer, s *state.State, alarms ...string) error {
	header := snapshot.Header{Checkpoint: s.At.Clone(), Namespace: a.Namespace, Policy: s.Policy.Encode(), Alarms: alarms}
	_, err := snapshot.Write(out, header, func(each func(string, []byte) error) error {
		return s.Each(func(key string, value []byte) error {
			// A snapshot of a damaged record would make the damage last.
			if err := record.EachTupleMember(key, value, func(record.Place, record.Member) {}); err != nil {
				return fmt.Errorf("%s: %w", key, err)
			}
			return each(key, value)
		})
	})
	return err
}

// SaveSnapshot stores a state and reads it back. It removes a snapshot that fails that check.
func (a *Archive) SaveSnapshot(ctx context.Context, s *state.State) (snapshot.Info, error) {
	if err := a.Snapshots.Sweep(ctx); err != nil {
		return snapshot.Info{}, err
	}
	info, err := a.Snapshots.Put(ctx, s.At.Position, func(out io.Writer) error { return a.Encode(out, s) })
	if err != nil {
		return info, err
	}
	if damage := a.Snapshots.Read(ctx, info, (*snapshot.Reader).Check); damage != nil {
		deleteErr := a.Snapshots.Delete(ctx, info)
		return info, errors.Join(damage, deleteErr)
	}
	return info, nil
}

// LogGives reports whether folding the log from its start gives a state. That takes every message,
// and none that format 1 decided, whose rules are gone.
func (a *Archive) LogGives(s *state.State) bool { return a.logState.Complete && s.At.UpgradedAt == 0 }
