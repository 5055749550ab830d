package deployment

import (
	"context"
	"errors"
	"time"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/sources"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Status is the answer of relsync status. Its cost does not depend on any count.
type Status struct {
	Applied     uint64  `json:"applied"`
	Last        uint64  `json:"last"`
	Lag         uint64  `json:"lag"`
	LagSeconds  float64 `json:"lag_seconds"`
	DeadLetters int     `json:"dead_letters"`
	// Revoking counts the dead letters that leave access standing.
	Revoking int `json:"dead_revocations"`
	// Policy is the newest in the log, and Snapshot the newest of it. Both are filled in by Describe, and may be nil.
	Policy   *policylog.Ref `json:"policy"`
	Snapshot *snapshot.Info `json:"snapshot"`
	Leader   string         `json:"leader"`
	// Sources says how each stream that feeds the log is doing. What they hold for it counts as Lag.
	Sources []sources.State `json:"sources"`
	// Problem says why events are not arriving or being applied, if the log or a source is the cause.
	Problem string `json:"problem,omitempty"`

	// Lasting says that the problem does not pass by itself.
	Lasting bool `json:"-"`
	// Settled is how far both SpiceDB and the ledger are.
	Settled uint64 `json:"-"`
	// Started says that SpiceDB has a cursor.
	Started bool `json:"-"`
	// Rebuilding says that a worker has yet to make SpiceDB and the ledger agree.
	Rebuilding bool `json:"rebuilding"`
}

// Monitor reports how the deployment is doing.
type Monitor struct {
	name      string
	log       *eventlog.Log
	ledger    *ledger.Ledger
	lease     *lease.Lease
	snapshots Snapshots
	policies  *policylog.Store
	progress  Progress
}

// Status reports how far the deployment has got.
func (m Monitor) Status(ctx context.Context) (Status, error) {
	where, err := m.progress.Where(ctx)
	if err != nil {
		return Status{}, err
	}
	s, err := m.Lag(ctx, PositionOf(where.Cursor), sources.Look)
	if err != nil {
		return Status{}, err
	}
	s.DeadLetters, s.Revoking, s.Started = where.Checkpoint.DeadLetters, where.Checkpoint.Revoking, where.Cursor.Exists()
	s.Settled = min(s.Applied, where.Checkpoint.Sequence)
	s.Rebuilding = where.Cursor.Phase == spicedb.Rebuilding || where.Checkpoint.Rebuilding || where.Cursor.Exists() != where.Checkpoint.Exists()
	holder, err := m.lease.Holder(ctx)
	s.Leader = holder.Name
	if err == nil {
		err = m.progress.CheckLog(ctx, where)
	}
	if errors.Is(err, eventlog.ErrRecreated) || errors.Is(err, eventlog.ErrCut) {
		s.Problem, s.Lasting, s.Settled, err = err.Error(), true, 0, nil
	}
	return s, err
}

// Describe adds what is not worth reading while one waits.
func (m Monitor) Describe(ctx context.Context, s *Status) error {
	newest, err := m.policies.Newest(ctx)
	if err != nil {
		return err
	} else if newest != nil {
		s.Policy = &newest.Ref
	}
	snapshots, err := m.snapshots.Own(ctx)
	if len(snapshots) > 0 {
		s.Snapshot = &snapshots[0]
	}
	return err
}

// CheckSources returns how each source is doing.
func (m Monitor) CheckSources(ctx context.Context, mode sources.Mode) ([]sources.State, error) {
	return sources.Check(ctx, m.log, m.ledger, mode)
}

// Lag fills in how far a position is behind the log and its sources. It asks only NATS.
func (m Monitor) Lag(ctx context.Context, applied eventlog.Position, mode sources.Mode) (s Status, err error) {
	// The sources come first, so that the log's end includes all that they count as copied.
	if s.Sources, err = m.CheckSources(ctx, mode); err != nil {
		return Status{}, err
	}
	if s.Problem, err = m.CheckRoom(ctx); err != nil {
		return Status{}, err
	}
	state, err := m.log.State(ctx)
	if err != nil {
		return Status{}, err
	}
	if s.Last = state.Last; applied.Log == state.ID && applied.Sequence <= state.Last {
		s.Applied = applied.Sequence
	}
	if s.Lag = s.Last - s.Applied; s.Lag > 0 {
		oldest, err := m.log.At(ctx, max(s.Applied+1, state.First))
		if err != nil {
			return Status{}, err
		} else if oldest.Sequence != 0 {
			s.LagSeconds = max(0, time.Since(oldest.Time).Round(time.Millisecond).Seconds())
		}
	}
	s.Lasting = s.Problem != ""
	for _, source := range s.Sources {
		s.Lag, s.LagSeconds = s.Lag+source.Lag, max(s.LagSeconds, source.LagSeconds)
		if problem := source.Trouble(); problem != "" && !s.Lasting {
			s.Problem, s.Lasting = problem, source.NeedsOperator()
		}
	}
	return s, nil
}
