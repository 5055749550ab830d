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
	// Policy and Snapshot are the log's newest. Describe fills them in, and either may be nil.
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
	progress  PositionReader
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
	s.DeadLetters = where.Checkpoint.DeadLetters
	s.Revoking = where.Checkpoint.Revoking
	s.Started = where.Cursor.Exists()
	s.Settled = min(s.Applied, where.Checkpoint.Sequence)
	s.Rebuilding = where.awaitsRebuild()

	holder, err := m.lease.Holder(ctx)
	s.Leader = holder.Name
	if err != nil {
		return s, err
	}
	err = m.progress.CheckLog(ctx, where)
	if errors.Is(err, eventlog.ErrRecreated) || errors.Is(err, eventlog.ErrCut) {
		s.Problem = err.Error()
		s.Lasting = true
		s.Settled = 0
		return s, nil
	}
	return s, err
}

// Describe adds the policy and the snapshot. Status leaves them out, because callers poll it.
func (m Monitor) Describe(ctx context.Context, s *Status) error {
	newest, err := m.policies.Newest(ctx)
	if err != nil {
		return err
	}
	if newest != nil {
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
func (m Monitor) Lag(ctx context.Context, applied eventlog.Position, mode sources.Mode) (Status, error) {
	// The sources come first, so that the log's end includes all that they count as copied.
	sourceStates, err := m.CheckSources(ctx, mode)
	if err != nil {
		return Status{}, err
	}
	problem, err := m.checkRoom(ctx)
	if err != nil {
		return Status{}, err
	}
	state, err := m.log.State(ctx)
	if err != nil {
		return Status{}, err
	}
	s := Status{Last: state.Last, Sources: sourceStates, Problem: problem, Lasting: problem != ""}
	if applied.Log == state.ID && applied.Sequence <= state.Last {
		s.Applied = applied.Sequence
	}
	s.Lag = s.Last - s.Applied
	if s.Lag > 0 {
		oldestWaiting := max(s.Applied+1, state.First)
		s.LagSeconds, err = m.ageInSeconds(ctx, oldestWaiting)
		if err != nil {
			return Status{}, err
		}
	}
	for _, source := range sourceStates {
		s.addSource(source)
	}
	return s, nil
}

// ageInSeconds returns how long ago the log received a message, or 0 if it does not have it.
func (m Monitor) ageInSeconds(ctx context.Context, sequence uint64) (float64, error) {
	message, err := m.log.At(ctx, sequence)
	if err != nil || message.Sequence == 0 {
		return 0, err
	}
	age := time.Since(message.Time).Round(time.Millisecond)
	// The server's clock may be ahead of ours.
	return max(0, age.Seconds()), nil
}

// addSource adds a source's lag and its problem. A lasting problem is never replaced by another.
func (s *Status) addSource(source sources.State) {
	s.Lag += source.Lag
	s.LagSeconds = max(s.LagSeconds, source.LagSeconds)
	problem := source.Trouble()
	if problem != "" && !s.Lasting {
		s.Problem = problem
		s.Lasting = source.NeedsOperator()
	}
}
