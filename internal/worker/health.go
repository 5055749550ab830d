package worker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/sources"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// health holds the reasons for which a worker is unready.
type health struct {
	mu sync.Mutex
	// loop is why it can neither lead nor stand by, and inflow why events do not reach the log.
	loop, inflow error
	// stuck is why its last session failed. A new session proves nothing, so it holds until more of the log is applied.
	stuck   error
	stuckAt time.Time
	// applied is how far that was by a reading that began at readAt.
	applied uint64
	readAt  time.Time
}

func (h *health) problem() error { return cmp.Or(h.loop, h.stuck, h.inflow) }

// Ready returns nil if events are reaching the log, and the worker is applying
// them or is a healthy standby. Otherwise it returns the reason.
func (w *Worker) Ready() error {
	w.health.mu.Lock()
	defer w.health.mu.Unlock()
	return w.health.problem()
}

// updateHealth logs once when trouble starts or changes, and once when it ends.
func (w *Worker) updateHealth(change func(*health)) {
	w.health.mu.Lock()
	defer w.health.mu.Unlock()
	before := w.health.problem()
	change(&w.health)
	now := w.health.problem()
	switch w.metrics.ready.Set(gaugeOf(now == nil)); {
	case now == nil && before != nil && !errors.Is(before, errStarting):
		w.logger.Info("ready again")
	case now != nil && !errors.Is(now, errStarting) && (before == nil || before.Error() != now.Error()):
		w.logger.Warn("not ready; retrying", zap.Error(now))
	}
}

func gaugeOf(is bool) float64 {
	if is {
		return 1
	}
	return 0
}

func (w *Worker) report(problem error) { w.updateHealth(func(h *health) { h.loop = problem }) }

func (w *Worker) reportRebuild(why string) {
	w.updateHealth(func(h *health) {
		// An attempt that has failed before says more.
		if h.loop == nil || errors.Is(h.loop, errStarting) {
			h.loop = fmt.Errorf("%w: %s, so the state is being rebuilt", errStarting, why)
		}
	})
}

func (w *Worker) noteStuck(err error) error {
	if !errors.Is(err, spicedb.ErrFenced) {
		w.updateHealth(func(h *health) { h.stuck, h.stuckAt = err, time.Now() })
	}
	return err
}

// follow keeps the policy, the gauges and the sources' marks current. It needs only NATS, so it goes on while SpiceDB is away.
func (w *Worker) follow(ctx context.Context) {
	var measured time.Time
	warned := map[string]bool{}
	for ; ctx.Err() == nil; sleep(ctx, inforce.Interval) {
		d := w.opened.Load()
		if d == nil {
			continue
		}
		_, _ = w.readPolicy(ctx, d) // the loop reports what is wrong
		for _, warning := range w.measureLag(ctx, d) {
			if warning != "" && !warned[warning] {
				warned[warning] = true
				w.logger.Warn(warning)
			}
		}
		if time.Since(measured) > checkInterval {
			usages, _ := d.Monitor.Usages(ctx)
			for store, usage := range usages {
				w.metrics.storeUsed.WithLabelValues(store).Set(usage.Used)
			}
			measured = time.Now()
		}
	}
}

func (w *Worker) measureLag(ctx context.Context, d *deployment.Deployment) (warnings []string) {
	began := time.Now()
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	if err != nil {
		return nil
	}
	status, err := d.Monitor.Lag(ctx, checkpoint.Position, sources.Watch)
	if err != nil {
		return nil
	}
	w.metrics.lagEvents.Set(float64(status.Lag))
	w.metrics.lagSeconds.Set(status.LagSeconds)
	w.metrics.applied.Set(float64(status.Applied))
	w.metrics.letters(checkpoint)
	w.metrics.sources(status.Sources)
	w.updateHealth(func(h *health) {
		if h.readAt.After(h.stuckAt) && status.Applied != h.applied || began.After(h.stuckAt) && status.Applied == status.Last {
			h.stuck = nil
		}
		h.applied, h.readAt = status.Applied, began
		if h.inflow = nil; status.Problem != "" {
			h.inflow = errors.New(status.Problem)
		}
	})
	for _, source := range status.Sources {
		if warnings = append(warnings, sources.VersionWarning(w.config.NATS.ConnectedServerVersion())); source.Warning != "" {
			warnings = append(warnings, "source "+source.Name+" "+source.Warning)
		}
	}
	return warnings
}
