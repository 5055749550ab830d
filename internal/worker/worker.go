// Package worker reads the log from the cursor and keeps
// SpiceDB at the result of a prefix of it.
//
// An event goes through four stages, which overlap: read (session.go), fold
// (folder.go), write and settle (session.go). Any failure ends the session, and
// the next one starts from the cursor, exactly as after a crash. So there is one
// way to recover, and it is in constant use.
package worker

import (
	"context"
	"errors"
	"fmt"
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
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

const (
	// checkInterval is how often a worker checks its stores, also when idle or on standby.
	checkInterval = 2 * time.Second
	minBackoff    = 25 * time.Millisecond
	maxBackoff    = 2 * time.Second
)

// Config is what a worker needs. The last three may be nil.
type Config struct {
	NATS    *nats.Conn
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
	// Domain is JetStream's, if NATS is reached through a leaf node.
	Domain string
	// Instance names this process as the leader.
	Instance string
	// VerifyEvery, if set, makes the active worker look for drift that often.
	VerifyEvery time.Duration
	// CompactKeep, if set, makes it trim from the log what is older than that.
	CompactKeep time.Duration

	Logger  *zap.Logger
	Metrics prometheus.Registerer
	Tracing trace.TracerProvider
}

// Worker is one worker, active or on standby.
type Worker struct {
	config  Config
	stores  deployment.Config
	logger  *zap.Logger
	metrics *metrics
	tracer  trace.Tracer
	// opened is the deployment as last opened, for those who serve beside the loop.
	opened atomic.Pointer[deployment.Deployment]
	health health
	// policy is the log's newest, and files the worker's own for as long as they have yet to be put there.
	policy  atomic.Pointer[policylog.Version]
	files   *policylog.Version
	suspect suspects
	warned  bool
	// importFrom is the sequence from which a batch may be an import.
	importFrom    atomic.Uint64
	learnCapacity sync.Once
	// stopAnswering is set once the worker answers requests.
	stopAnswering func()
}

var errStarting = errors.New("starting")

// New returns a worker that has not started.
func New(config Config) (*Worker, error) {
	js, err := deployment.JetStream(config.NATS, config.Domain)
	if err != nil {
		return nil, err
	}
	if config.Logger == nil {
		config.Logger = zap.NewNop()
	}
	if config.Tracing == nil {
		config.Tracing = noop.NewTracerProvider()
	}
	w := &Worker{
		config: config, logger: config.Logger, metrics: newMetrics(config.Metrics), tracer: config.Tracing.Tracer("relsync"),
		files: policylog.FromFiles(config.Policy),
		stores: deployment.Config{JS: js, SpiceDB: config.SpiceDB, Memory: new(policylog.Memory), Log: eventlog.Config{
			Name: config.Name, Prefix: config.SubjectPrefix, Sources: config.Sources, Subjects: config.Subjects, Replicas: config.Replicas, MaxBytes: config.MaxBytes,
		}},
	}
	if w.files != nil {
		if err := w.files.CheckSize(); err != nil {
			return nil, err
		}
		w.policy.Store(w.files)
		w.stores.Memory.Claim(w.files)
		w.shareClient(w.files)
	}
	w.health.loop = errStarting
	return w, nil
}

// Run works until ctx ends, and then finishes the write in flight. It waits out
// every outage, and returns an error only for what needs other settings or an upgrade.
func (w *Worker) Run(ctx context.Context) error {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	helpers.Go(func() { w.follow(ctx) })
	defer func() {
		if w.stopAnswering != nil {
			w.stopAnswering()
		}
	}()
	for backoff := minBackoff; ctx.Err() == nil; {
		started := time.Now()
		err := w.whileConnected(ctx, w.standBy)
		switch {
		case err == nil || ctx.Err() != nil:
			backoff = minBackoff
			continue
		case errors.Is(err, eventlog.ErrSetup), errors.Is(err, names.ErrNewerFormat):
			return err
		case time.Since(started) > 5*maxBackoff:
			backoff = minBackoff
		}
		w.suspect.acquit()
		w.report(err)
		w.metrics.retry(err)
		sleep(ctx, backoff)
		backoff = min(2*backoff, maxBackoff)
	}
	return nil
}

// whileConnected ends a run at a new connection to NATS, so that it does not wait for answers that went with the old one.
func (w *Worker) whileConnected(ctx context.Context, run func(stop, connected context.Context) error) error {
	connected, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	go func(reconnects uint64) {
		for connected.Err() == nil && w.config.NATS.Stats().Reconnects == reconnects {
			sleep(connected, 100*time.Millisecond)
		}
		cancel()
	}(w.config.NATS.Stats().Reconnects)
	err := run(ctx, connected)
	if connected.Err() != nil {
		return errors.New("the connection to NATS was interrupted")
	}
	return err
}

func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(duration):
	}
}

// standBy checks that this worker could lead, and then tries for the lease
// until the next check is due. So a worker that cannot work never holds it.
func (w *Worker) standBy(stop, connected context.Context) error {
	ctx, cancel := context.WithCancel(stop)
	defer cancel()
	defer context.AfterFunc(connected, cancel)()
	d, _, err := w.open(ctx)
	if err != nil {
		return err
	}
	for until := time.Now().Add(checkInterval); time.Now().Before(until) && ctx.Err() == nil; sleep(ctx, lease.PollInterval) {
		held, leased, err := d.Lease.Try(ctx, lease.Holder{Name: w.config.Instance})
		if err != nil {
			return err
		}
		if held != nil {
			leased, end := context.WithCancel(leased)
			defer end()
			defer context.AfterFunc(connected, end)()
			return w.lead(ctx, leased, held)
		}
		w.report(nil)
	}
	return nil
}

func (w *Worker) open(ctx context.Context) (*deployment.Deployment, deployment.Where, error) {
	stores := w.stores
	// A log with no policy says nothing of the naming, so that of the last known policy counts.
	if known := w.policy.Load(); known != nil {
		stores.SpiceDB = stores.SpiceDB.Under(known.Policy)
	}
	d, err := deployment.Open(ctx, stores)
	if err != nil {
		return nil, deployment.Where{}, err
	}
	if w.opened.Store(d); w.stopAnswering == nil {
		if w.stopAnswering, err = w.respond(ctx, d); err != nil {
			return nil, deployment.Where{}, err
		}
	}
	where, err := d.Progress.Where(ctx)
	if err != nil {
		return nil, where, err
	}
	newest, err := w.readPolicy(ctx, d)
	if err != nil {
		return nil, where, err
	}
	// The first policy may have come since the deployment was opened.
	d = d.Under(newest)
	err = w.adoptPolicy(ctx, d, where, newest)
	if err == nil {
		err = d.Progress.CheckLog(ctx, where)
	}
	return d, where, err
}

// lead runs sessions for as long as each ends only to be started differently.
func (w *Worker) lead(ctx, leased context.Context, held *lease.Held) error {
	defer held.Release()
	defer w.metrics.leader.Set(0)
	w.metrics.leader.Set(1)
	for err := error(nil); ; {
		repeated := errors.Is(err, record.ErrDamaged)
		err = w.runSession(ctx, leased, err)
		switch _, turning := errors.AsType[turn](err); {
		case ctx.Err() != nil:
			return nil
		case errors.Is(held.Check(ctx), lease.ErrLost):
			w.logger.Info("on standby: another process has the lease")
			return nil
		case turning, errors.Is(err, record.ErrDamaged) && !repeated:
		case errors.Is(err, spicedb.ErrTooLarge), errors.Is(err, spicedb.ErrNotImported), errors.Is(err, errSplit):
			w.metrics.retry(err)
			w.logger.Info("folding the batch again", zap.Error(err))
			sleep(ctx, minBackoff)
		case leased.Err() != nil:
			return fmt.Errorf("NATS: %w", context.Cause(leased))
		default:
			return w.noteStuck(err)
		}
	}
}
