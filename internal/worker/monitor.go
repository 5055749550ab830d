package worker

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/stores/sources"
)

// monitor keeps the policy, the gauges and the record of how far sources are copied up to date. It
// needs only NATS, so it goes on while SpiceDB is away.
type monitor struct {
	// lastOpened returns nil until the stores have been opened.
	lastOpened func() *sharedStores
	policy     *policyTracker
	health     *health
	metrics    *metrics
	logger     *zap.Logger

	// warned has the warnings that have been logged.
	warned          map[string]bool
	usageMeasuredAt time.Time
}

func (w *Worker) newMonitor() *monitor {
	return &monitor{
		lastOpened: w.lastOpened.Load,
		policy:     w.policy,
		health:     w.health,
		metrics:    w.metrics,
		logger:     w.logger,
		warned:     map[string]bool{},
	}
}

// run ignores failures, because the worker's attempts meet the same ones and report them.
func (m *monitor) run(ctx context.Context) {
	for ctx.Err() == nil {
		if stores := m.lastOpened(); stores != nil {
			_, _ = m.policy.refresh(ctx, stores.policies)
			m.measureLag(ctx, stores)
			m.measureUsageIfDue(ctx, stores)
		}
		sleep(ctx, inforce.Interval)
	}
}

func (m *monitor) measureLag(ctx context.Context, stores *sharedStores) {
	began := time.Now()
	checkpoint, err := stores.ledger.Checkpoint(ctx)
	if err != nil {
		return
	}
	status, err := stores.monitor.Lag(ctx, checkpoint.Position, sources.Watch)
	if err != nil {
		return
	}
	m.metrics.lagEvents.Set(float64(status.Lag))
	m.metrics.lagSeconds.Set(status.LagSeconds)
	m.metrics.appliedSequence.Set(float64(status.Applied))
	m.metrics.setLetters(checkpoint)
	m.metrics.setSources(status.Sources)
	m.health.reportLag(status, began)
	for _, source := range status.Sources {
		// The server's version matters only to a log that has a source.
		m.warnOnce(sources.VersionWarning(stores.log.JS.Conn().ConnectedServerVersion()))
		if source.Warning != "" {
			m.warnOnce("source " + source.Name + " " + source.Warning)
		}
	}
}

// warnOnce logs a warning, unless it is empty or has been logged before.
func (m *monitor) warnOnce(warning string) {
	if warning != "" && !m.warned[warning] {
		m.warned[warning] = true
		m.logger.Warn(warning)
	}
}

func (m *monitor) measureUsageIfDue(ctx context.Context, stores *sharedStores) {
	if time.Since(m.usageMeasuredAt) <= checkInterval {
		return
	}
	usages, _ := stores.monitor.Usages(ctx)
	for store, usage := range usages {
		m.metrics.storeUsed.WithLabelValues(store).Set(usage.Used)
	}
	m.usageMeasuredAt = time.Now()
}
