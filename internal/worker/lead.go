package worker

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Three contexts steer a worker, because they call for different ends:
//
//   - stop ends when the worker is to stop. A session then finishes the write in flight.
//   - connected ends when NATS has reconnected or closed. From standBy on, that also ends stop.
//   - leased ends with connected, when the lease is lost, or at a stall. A session then ends at once.

// reconnectPollInterval is how often a worker looks whether NATS has reconnected.
const reconnectPollInterval = 100 * time.Millisecond

// attempt stands by for a while, and leads if it gets the lease. It ends at a new connection to
// NATS, so that it does not wait for answers that were lost with the old one.
func (w *Worker) attempt(stop context.Context) error {
	connected, disconnect := context.WithCancel(context.WithoutCancel(stop))
	defer disconnect()
	conn := w.config.NATS.Conn()
	if conn.IsClosed() {
		return fmt.Errorf("NATS is unreachable: %w", errors.Join(conn.LastError(), nats.ErrConnectionClosed))
	}
	reconnects := conn.Stats().Reconnects
	go func() {
		for connected.Err() == nil && !conn.IsClosed() && conn.Stats().Reconnects == reconnects {
			sleep(connected, reconnectPollInterval)
		}
		disconnect()
	}()
	err := w.standBy(stop, connected)
	if connected.Err() != nil && !errors.Is(err, errHung) {
		return errors.New("the connection to NATS was interrupted")
	}
	return err
}

// standBy checks that this worker could lead, and then tries for the lease until the next check is
// due. So a worker that cannot work never holds the lease.
func (w *Worker) standBy(stop, connected context.Context) error {
	ctx, cancel := withCancelOn(stop, connected)
	defer cancel()
	d, _, err := w.open(ctx)
	if err != nil {
		return err
	}
	w.checkVersion.Do(func() { w.warnOfOldSpiceDB(ctx) })
	nextCheck := time.Now().Add(checkInterval)
	for time.Now().Before(nextCheck) && ctx.Err() == nil {
		held, leased, err := d.Lease.Try(ctx, lease.Holder{Name: w.config.Instance})
		if err != nil {
			return err
		}
		if held != nil {
			leased, cancelLeased := withCancelOn(leased, connected)
			defer cancelLeased()
			return w.lead(ctx, leased, held)
		}
		w.health.reportAttempt(nil)
		sleep(ctx, lease.PollInterval)
	}
	return nil
}

func (w *Worker) warnOfOldSpiceDB(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, checkInterval)
	defer cancel()
	if warning := spicedb.VersionWarning(w.config.SpiceDB.Version(ctx)); warning != "" {
		w.logger.Warn(warning)
	}
}

// withCancelOn is context.WithCancel for a context that also ends when another does.
func withCancelOn(parent, other context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	unlink := context.AfterFunc(other, cancel)
	return ctx, func() {
		unlink()
		cancel()
	}
}

// open opens the stores, and checks that the schema fits the policy and that the log goes on from
// what has been applied. It also starts the responder, if that is not running.
func (w *Worker) open(ctx context.Context) (*deployment.Deployment, deployment.Where, error) {
	config := w.storesConfig
	// A log with no policy says nothing of the naming, so that of the last known policy counts.
	if known := w.policy.current(); known != nil {
		config.SpiceDB = config.SpiceDB.Under(known.Policy)
	}
	d, err := deployment.Open(ctx, config)
	if err != nil {
		return nil, deployment.Where{}, err
	}
	w.lastOpened.Store(&sharedStores{log: d.Log, ledger: d.Ledger, policies: d.Policies.Store, monitor: d.Monitor})
	if w.responder != nil && w.responder.conn.IsClosed() {
		w.stopResponder()
	}
	if w.responder == nil {
		if err := w.startResponder(ctx, d.Log, d.Announcements, d.RollCall); err != nil {
			return nil, deployment.Where{}, err
		}
	}
	where, err := d.Positions.Where(ctx)
	if err != nil {
		return nil, where, err
	}
	newest, err := w.policy.refresh(ctx, d.Policies.Store)
	if err != nil {
		return nil, where, err
	}
	// The first policy may have come since the deployment was opened.
	d = d.Under(newest)
	stores := policyStores{policies: d.Policies, schema: d.Schema, progress: d.Positions}
	if err := w.policy.adopt(ctx, stores, where, newest); err != nil {
		return nil, where, err
	}
	if err := d.Positions.CheckLog(ctx, where); err != nil {
		return nil, where, err
	}
	return d, where, nil
}

// lead runs sessions under the watchdog. It has given up the lease when it returns.
func (w *Worker) lead(stop, leased context.Context, held *lease.Held) error {
	w.metrics.leader.Set(1)
	release := func() {
		w.metrics.leader.Set(0)
		held.Release()
	}
	return w.watchdog.supervise(stop, leased, release, func(leased context.Context) error {
		return w.runSessions(stop, leased, held)
	})
}

// reportStall makes a verdict of the watchdog known.
func (w *Worker) reportStall(verdict error) {
	if errors.Is(verdict, errStalled) {
		w.metrics.stalls.Inc()
		w.health.reportSessionFailure(verdict)
	}
	w.health.reportAttempt(verdict)
}

// runSessions runs one session after another, for as long as each ends with something that the next
// can deal with.
func (w *Worker) runSessions(stop, leased context.Context, held *lease.Held) error {
	var previousErr error
	for {
		err := w.runSession(stop, leased, previousErr)
		if stop.Err() != nil || errors.Is(context.Cause(leased), errStalled) {
			return nil //nolint:nilerr // To be stopped is no failure, and the watchdog reports a stall.
		}
		if leaseErr := held.Check(stop); errors.Is(leaseErr, lease.ErrLost) {
			w.logger.Info("on standby: another process has the lease")
			return nil
		}
		switch {
		case callsForRebuild(err, previousErr):
			// The next session sees that from the error, and starts with the rebuild.
		case callsForOtherBatches(err):
			w.metrics.countRetry(err)
			w.logger.Info("folding the batch again", zap.Error(err))
			sleep(stop, minBackoff)
		case leased.Err() != nil:
			return fmt.Errorf("NATS: %w", context.Cause(leased))
		default:
			w.health.reportSessionFailure(err)
			return err
		}
		previousErr = err
	}
}

// callsForRebuild reports whether a session ended at something that a rebuild gets past. Damage in
// two sessions in a row shows that it does not.
func callsForRebuild(err, previousErr error) bool {
	if _, ok := errors.AsType[wholeStateChange](err); ok {
		return true
	}
	if errors.Is(err, errStrayCursors) || errors.Is(err, errDrifted) {
		return true
	}
	return errors.Is(err, record.ErrDamaged) && !errors.Is(previousErr, record.ErrDamaged)
}

// callsForOtherBatches reports whether the same events may succeed if they are batched differently.
func callsForOtherBatches(err error) bool {
	return errors.Is(err, spicedb.ErrTooLarge) || errors.Is(err, spicedb.ErrNotImported) || errors.Is(err, errSplit)
}
