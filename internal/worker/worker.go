// Package worker reads the log from the cursor and keeps SpiceDB at the result of a prefix of it.
//
// A worker stands by until it gets the lease (lead.go), and then runs a session (session.go). In a
// session an event goes through four stages, each in a goroutine of its own:
//
//  1. The reader takes it from the log, and decodes and plans it (reader.go).
//  2. The folder applies it to the state, and adds the difference to the open batch (folder.go).
//  3. The writer commits the batch's tuples and the cursor to SpiceDB (writer.go).
//  4. The settler copies the batch into the ledger and the dead letters (settler.go).
//
// Package commit explains why that order survives a crash. Any failure ends the session, and the
// next one starts from the cursor (start.go), exactly as after a crash. So there is one way to
// recover, and it is in constant use. A session that is stuck is made to fail (watchdog.go).
//
// Active or not, a worker also answers requests (responder.go) and measures the lag (monitor.go).
package worker

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

const (
	// checkInterval is how often a worker checks its stores, also when idle or on standby.
	checkInterval = 2 * time.Second
	minBackoff    = 25 * time.Millisecond
	maxBackoff    = 2 * time.Second
	// backoffReset is how long an attempt must have lasted for its failure to count as a first one.
	backoffReset = 5 * maxBackoff
)

// Config is what a worker needs. Logger, Metrics and Tracing may be nil.
type Config struct {
	NATS    *deployment.Link
	SpiceDB *spicedb.Client
	// OnClient, if set, is given SpiceDB under the naming of each policy that the worker learns of.
	OnClient func(*spicedb.Client)
	// Policy may be nil once the log has one, and counts only until the first relsync policy apply.
	Policy *policy.Policy
	// Name names the log, and SubjectPrefix comes before "changes" in the subjects that it captures.
	Name, SubjectPrefix string
	// Sources are streams that feed the log. Replicas applies if the log is created.
	Sources  []string
	Replicas int
	// Subjects are further ones for the log to capture, or to copy from its sources.
	Subjects []string
	// MaxBytes, if set, is the size of the log, from which those of the other stores follow.
	MaxBytes int64
	// Instance names this process as the leader.
	Instance string
	// Audit says how often the active worker looks for drift, and MendDrift that it repairs what it finds.
	Audit     audit.Interval
	MendDrift bool
	// CompactKeep, if set, makes it trim from the log what is older than that.
	CompactKeep time.Duration
	// Patience, if set, is how long the active worker may show no sign of life, in place of 30 seconds.
	Patience time.Duration

	Logger  *zap.Logger
	Metrics prometheus.Registerer
	Tracing trace.TracerProvider
}

// Worker is one worker, active or on standby.
type Worker struct {
	config       Config
	storesConfig deployment.Config
	logger       *zap.Logger
	metrics      *metrics
	tracer       trace.Tracer
	health       *health
	policy       *policyTracker
	watchdog     *watchdog

	// lastOpened is nil until the stores have been opened once.
	lastOpened atomic.Pointer[sharedStores]
	// responder is nil until the worker answers requests.
	responder *responder

	// These hold what one session learns for the next.
	suspects      suspects
	importBackoff importBackoff
	mending       *mending
	learnCapacity sync.Once
	checkVersion  sync.Once
}

// sharedStores are the stores that the monitor and the responder use, which outlive any session.
type sharedStores struct {
	log      *eventlog.Log
	ledger   *ledger.Ledger
	policies *policylog.Store
	monitor  deployment.Monitor
}

// New returns a worker that has not started.
func New(config Config) (*Worker, error) {
	if config.Logger == nil {
		config.Logger = zap.NewNop()
	}
	if config.Tracing == nil {
		config.Tracing = noop.NewTracerProvider()
	}
	metrics := newMetrics(config.Metrics)
	w := &Worker{
		config: config,
		storesConfig: deployment.Config{
			Link:    config.NATS,
			SpiceDB: config.SpiceDB,
			Log:     config.logConfig(),
			Memory:  new(policylog.Memory),
		},
		logger:  config.Logger,
		metrics: metrics,
		tracer:  config.Tracing.Tracer("relsync"),
		health:  newHealth(config.Logger, metrics.ready),
		policy: &policyTracker{
			instance: config.Instance,
			spiceDB:  config.SpiceDB,
			onClient: config.OnClient,
			logger:   config.Logger,
			gauge:    metrics.policySequence,
		},
	}
	w.watchdog = &watchdog{
		basePatience: cmp.Or(config.Patience, defaultPatience),
		writes:       config.SpiceDB.Writes,
		onStall:      w.reportStall,
	}
	if config.MendDrift {
		w.mending = &mending{}
	}
	if files := policylog.FromFiles(config.Policy); files != nil {
		if err := w.policy.startFrom(files, w.storesConfig.Memory); err != nil {
			return nil, err
		}
	}
	return w, nil
}

func (c Config) logConfig() eventlog.Config {
	return eventlog.Config{
		Name:     c.Name,
		Prefix:   c.SubjectPrefix,
		Sources:  c.Sources,
		Subjects: c.Subjects,
		Replicas: c.Replicas,
		MaxBytes: c.MaxBytes,
	}
}

// Ready returns nil if events are reaching the log, and the worker is applying
// them or is a healthy standby. Otherwise it returns the reason.
func (w *Worker) Ready() error { return w.health.problem() }

// Live returns nil unless the worker hangs, so that only a restart of the process can help.
func (w *Worker) Live() error { return w.watchdog.live() }

// Run works until ctx ends, and then finishes the write in flight. It waits out every outage, and
// returns an error only for what needs other settings or an upgrade, or if it hangs when ctx ends.
func (w *Worker) Run(ctx context.Context) error {
	var monitoring sync.WaitGroup
	defer monitoring.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	monitor := w.newMonitor()
	monitoring.Go(func() { monitor.run(ctx) })
	defer w.stopResponder()

	backoff := minBackoff
	for ctx.Err() == nil {
		started := time.Now()
		err := w.attempt(ctx)
		if errors.Is(err, errHung) {
			return err
		}
		if err == nil || ctx.Err() != nil {
			backoff = minBackoff
			continue
		}
		if errors.Is(err, eventlog.ErrSetup) || errors.Is(err, names.ErrNewerFormat) {
			return err
		}
		if time.Since(started) > backoffReset {
			backoff = minBackoff
		}
		if errors.Is(err, errStalled) {
			// This leaves a standby the time to take the lease.
			backoff = maxBackoff
		}
		if errors.Is(err, nats.ErrMaxPayload) {
			// Only a new connection learns that the limit has been raised.
			_ = w.config.NATS.Conn().ForceReconnect()
		}
		w.suspects.forgetFailures()
		w.health.reportAttempt(err)
		w.metrics.countRetry(err)
		sleep(ctx, backoff)
		backoff = min(2*backoff, maxBackoff)
	}
	return nil
}

// sleep returns early if ctx ends.
func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(duration):
	}
}
