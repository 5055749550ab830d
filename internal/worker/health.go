package worker

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// errStarting makes a worker unready, but is no trouble, so it is not logged.
var errStarting = errors.New("starting")

// health holds the reasons for which a worker is unready. It is safe for concurrent use.
type health struct {
	logger     *zap.Logger
	readyGauge prometheus.Gauge

	mu sync.Mutex
	// attemptErr is why the worker can neither lead nor stand by.
	attemptErr error
	// sessionErr is why its last session failed. That a new session starts proves nothing, so this
	// stays until more of the log is applied.
	sessionErr      error
	sessionFailedAt time.Time
	// inflowErr is why events do not reach the log.
	inflowErr error
	// applied is how far the log was applied, by the measurement that began at measuredAt.
	applied    uint64
	measuredAt time.Time
}

func newHealth(logger *zap.Logger, readyGauge prometheus.Gauge) *health {
	return &health{logger: logger, readyGauge: readyGauge, attemptErr: errStarting}
}

// problem returns the foremost reason for which the worker is unready, or nil.
func (h *health) problem() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.problemLocked()
}

func (h *health) problemLocked() error { return cmp.Or(h.attemptErr, h.sessionErr, h.inflowErr) }

// update makes a change under the lock. It logs once when trouble starts or changes, and once when
// it ends.
func (h *health) update(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.problemLocked()
	change()
	after := h.problemLocked()
	h.readyGauge.Set(gaugeOf(after == nil))
	switch {
	case after == nil && isTrouble(before):
		h.logger.Info("ready again")
	case isTrouble(after) && (before == nil || before.Error() != after.Error()):
		h.logger.Warn("not ready; retrying", zap.Error(after))
	}
}

func isTrouble(problem error) bool { return problem != nil && !errors.Is(problem, errStarting) }

// reportAttempt notes why the worker can neither lead nor stand by, or with nil that it can.
func (h *health) reportAttempt(err error) {
	h.update(func() { h.attemptErr = err })
}

// reportRebuild makes the worker unready for the time of a rebuild.
func (h *health) reportRebuild(reason string) {
	h.update(func() {
		// The error of an earlier attempt tells an operator more, so it stays.
		if !isTrouble(h.attemptErr) {
			h.attemptErr = fmt.Errorf("%w: %s, so the state is being rebuilt", errStarting, reason)
		}
	})
}

// reportSessionFailure notes why a session failed, unless that is only that another writer took over.
func (h *health) reportSessionFailure(err error) {
	if errors.Is(err, spicedb.ErrFenced) {
		return
	}
	h.update(func() {
		h.sessionErr = err
		h.sessionFailedAt = time.Now()
	})
}

// reportLag takes in a measurement of the lag, and the time at which it began.
func (h *health) reportLag(status deployment.Status, began time.Time) {
	h.update(func() {
		// Only measurements that began after a session's failure can show that it is over.
		hasAdvanced := h.measuredAt.After(h.sessionFailedAt) && status.Applied != h.applied
		hasCaughtUp := began.After(h.sessionFailedAt) && status.Applied == status.Last
		if hasAdvanced || hasCaughtUp {
			h.sessionErr = nil
		}
		h.applied = status.Applied
		h.measuredAt = began
		h.inflowErr = nil
		if status.Problem != "" {
			h.inflowErr = errors.New(status.Problem)
		}
	})
}
