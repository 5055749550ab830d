package worker

import (
	"context"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

const (
	// maxWrittenBatches is how many batches may wait between the writer and the settler.
	maxWrittenBatches = 2
	// drainTimeout is how long a stop waits for the write in flight.
	drainTimeout = 20 * time.Second
)

// session is one unbroken run as the active worker. The first four parts are the stages of an
// event, and the others work beside them.
type session struct {
	reader  *reader
	folder  *folder
	writer  *writer
	settler *settler

	storeChecker *storeChecker
	tupleAudit   *tupleAudit
	alarmWatch   *alarmWatch
	housekeeper  *housekeeper
}

// startingPoint is what a session starts from, once the stores agree.
type startingPoint struct {
	owner *commit.Owner
	// policy is the one in force at the owner's checkpoint.
	policy   *policylog.Version
	logState eventlog.State
}

// runSession takes the cursor and applies the log, until stop or leased ends or something fails.
// previousErr is what ended the session before, if this one follows it at once.
func (w *Worker) runSession(stop, leased context.Context, previousErr error) error {
	ctx, abort := context.WithCancel(leased)
	defer abort()

	// No batch is in flight during the start, so a stop need not wait for it.
	unlink := context.AfterFunc(stop, abort)
	d, from, err := w.startSession(ctx, previousErr)
	unlink()
	if err != nil {
		return err
	}
	if err := from.owner.Incomplete(); err != nil {
		w.logger.Error("SpiceDB refuses tuples", zap.Error(err))
	}
	w.health.reportAttempt(nil)
	w.logger.Info("active", zap.Uint64("sequence", from.owner.Checkpoint.Sequence))
	return w.newSession(d, from).run(ctx, stop, abort)
}

// run runs all the parts, and returns the first failure. Calling abort must end ctx.
func (s *session) run(ctx, stop context.Context, abort context.CancelFunc) error {
	group, untilFailure := errgroup.WithContext(ctx)
	intake, endIntake := context.WithCancel(untilFailure)
	defer endIntake()

	// A stop ends the intake at once, and leaves the writer and the settler time to finish.
	unlink := context.AfterFunc(stop, func() {
		endIntake()
		time.AfterFunc(drainTimeout, abort)
	})
	defer unlink()

	intakeParts := []func(context.Context) error{
		s.reader.run, s.folder.run, s.storeChecker.run, s.tupleAudit.run, s.alarmWatch.run, s.housekeeper.run,
	}
	for _, run := range intakeParts {
		group.Go(func() error {
			// A part that was told to end has not failed. To say so would interrupt the writer.
			if err := run(intake); intake.Err() == nil {
				return err
			}
			return nil
		})
	}
	group.Go(func() error { return s.writer.run(untilFailure) })
	// The settler goes on after another part has failed, or it would leave a batch half copied.
	group.Go(func() error { return s.settler.run(ctx) })
	return group.Wait()
}

// newSession gives each part what it uses.
func (w *Worker) newSession(d *deployment.Deployment, from startingPoint) *session {
	progress := newProgress(from.owner.Checkpoint)
	s := w.newStages(d, from, progress)
	s.storeChecker = &storeChecker{
		log:           d.Log,
		ledger:        d.Ledger,
		journal:       d.Journal,
		letters:       d.Letters,
		storeProgress: d.Positions,
		progress:      progress,
		watchdog:      w.watchdog,
		logState:      from.logState,
	}
	chores := choreRunner{logger: w.logger, failures: w.metrics.choreFailures}
	s.tupleAudit = &tupleAudit{
		auditor: audit.Auditor{Deployment: d, Interval: w.config.Audit},
		mending: w.mending,
		chores:  chores,
		logger:  w.logger,
		metrics: w.metrics,
	}
	s.alarmWatch = &alarmWatch{deployment: d, policy: w.policy, mending: w.mending, logger: w.logger, metrics: w.metrics}
	s.housekeeper = &housekeeper{
		deployment:    d,
		compactKeep:   w.config.CompactKeep,
		progress:      progress,
		chores:        chores,
		logger:        w.logger,
		snapshotGauge: w.metrics.snapshotSequence,
	}
	return s
}

// newStages returns a session with only its four stages, each connected to the next.
func (w *Worker) newStages(d *deployment.Deployment, from startingPoint, progress *progress) *session {
	entries := newEntryQueue()
	// This has no buffer, so that a batch stays open for more events until the writer is free.
	folded := make(chan *batch)
	written := make(chan *batch, maxWrittenBatches)
	sealer := sealer{journal: d.Journal, owner: from.owner}

	s := &session{}
	s.reader = &reader{
		log:      d.Log,
		preparer: fold.Preparer{Policies: d.Policies.Store, Policy: from.policy},
		progress: progress,
		out:      entries,
	}
	s.folder = &folder{
		in:            entries,
		out:           folded,
		stepper:       fold.Stepper{Log: d.Log, Namespace: d.SpiceDB.Namespace(), OverrideFor: w.suspects.overrideFor},
		state:         newPendingState(d.Ledger, d.Letters, d.SpiceDB),
		sealer:        sealer,
		spiceDB:       d.SpiceDB,
		journalLimit:  d.Sizes.Journal,
		progress:      progress,
		suspects:      &w.suspects,
		importBackoff: &w.importBackoff,
		learnCapacity: &w.learnCapacity,
		watchdog:      w.watchdog,
	}
	s.folder.openBatchAfter(from.owner.Checkpoint)
	s.writer = &writer{
		in:            folded,
		out:           written,
		sealer:        sealer,
		spiceDB:       from.owner.Writer,
		capacity:      d.SpiceDB.Capacity,
		maxPayload:    d.Log.JS.Conn().MaxPayload,
		announce:      d.Announcements.Announce,
		progress:      progress,
		suspects:      &w.suspects,
		importBackoff: &w.importBackoff,
		observer:      observer{logger: w.logger, metrics: w.metrics, tracer: w.tracer},
	}
	s.settler = &settler{in: written, owner: from.owner, progress: progress, metrics: w.metrics, watchdog: w.watchdog}
	return s
}
