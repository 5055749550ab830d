// Package consumer runs relsync's worker inside another program. The worker reads
// the log from the cursor, and keeps SpiceDB at the result of a prefix of it.
package consumer

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/zap"

	core "github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/worker"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/spicedb"
)

// Config is what a worker needs. The last three may be nil.
type Config struct {
	// NATS stays the program's to close. If the client library closes it for good, the worker goes on
	// with a connection of its own, which has the same options and ends with Run.
	NATS *nats.Conn
	// SpiceDB takes on the naming of the worker's policy, also for the caller's own later calls. That
	// happens in New if Policy is set, and otherwise once Run has read the log's policy.
	SpiceDB *spicedb.Client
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
	// VerifyEvery is how often the active worker audits SpiceDB. Zero means about once a minute, or less
	// often in a large deployment. A negative value turns the audit off.
	VerifyEvery time.Duration
	// VerifyRepair makes it mend the drift that an audit finds.
	VerifyRepair bool
	// CompactKeep, if set, makes it trim from the log what is older than that.
	CompactKeep time.Duration

	Logger  *zap.Logger
	Metrics prometheus.Registerer
	Tracing trace.TracerProvider
}

// Worker is one worker, active or on standby.
type Worker struct {
	worker *worker.Worker
	link   *deployment.Link
}

// New returns a worker that has not started.
func New(config Config) (*Worker, error) {
	link, err := deployment.NewLink(config.NATS, config.Domain)
	if err != nil {
		return nil, err
	}
	client := config.SpiceDB.Internal()
	w, err := worker.New(worker.Config{
		SpiceDB:       client.Current(),
		OnClient:      client.Use,
		Policy:        (*core.Policy)(config.Policy),
		NATS:          link,
		Name:          config.Name,
		SubjectPrefix: config.SubjectPrefix,
		Sources:       config.Sources,
		Replicas:      config.Replicas,
		Subjects:      config.Subjects,
		MaxBytes:      config.MaxBytes,
		Instance:      config.Instance,
		Audit:         audit.Interval(config.VerifyEvery),
		MendDrift:     config.VerifyRepair,
		CompactKeep:   config.CompactKeep,
		Logger:        config.Logger,
		Metrics:       config.Metrics,
		Tracing:       config.Tracing,
	})
	if err != nil {
		return nil, err
	}
	return &Worker{worker: w, link: link}, nil
}

// Run works until ctx ends, and then finishes the write in flight. It waits out every outage, and
// returns an error only for what needs other settings or an upgrade, or if it hangs when ctx ends.
func (w *Worker) Run(ctx context.Context) error {
	defer w.link.Close()
	return w.worker.Run(ctx)
}

// Live returns nil unless the worker hangs, so that only a restart of the program can help.
// By then it has given up the lease. An outage never makes Live fail.
func (w *Worker) Live() error { return w.worker.Live() }

// Ready returns nil if events are reaching the log, and the worker is applying
// them or is a healthy standby. Otherwise it returns the reason.
func (w *Worker) Ready() error { return w.worker.Ready() }
