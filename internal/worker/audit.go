package worker

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// These end a session, so that the next one starts with a rebuild that mends the drift.
var (
	errDrifted       = errors.New("the audit has found drift")
	errSchemaDrifted = fmt.Errorf("%w in the schema", errDrifted)
)

// These are the least time between two mendings of the schema, and the time after one that tuples blocked.
const (
	schemaMendRest        = 10 * time.Second
	blockedSchemaMendRest = 10 * time.Minute
)

// tupleAudit runs the audits of the tuples as they fall due.
type tupleAudit struct {
	auditor audit.Auditor
	// mending is nil unless the worker is to mend drift by itself.
	mending *mending
	chores  choreRunner
	logger  *zap.Logger
	metrics *metrics
}

// mending outlasts a session. It keeps drift that a rebuild cannot mend from causing one after another.
type mending struct {
	lastOfTuples    time.Time
	schemaNotBefore time.Time
}

func (a *tupleAudit) run(ctx context.Context) error {
	if err := a.auditor.Start(ctx); err != nil || a.auditor.Interval.IsOff() {
		return err
	}
	pollInterval := min(a.auditor.Interval.Rest(0)/2, time.Second)
	for ctx.Err() == nil {
		began := time.Now()
		report, err := a.auditor.RunIfDue(ctx)
		if err != nil && ctx.Err() == nil {
			a.chores.reportFailure("verify", err)
		}
		if report != nil {
			if err := a.actOn(*report, time.Since(began)); err != nil {
				return err
			}
		}
		sleep(ctx, pollInterval)
	}
	return ctx.Err()
}

// actOn exports and logs what an audit found. It returns an error if that calls for a rebuild.
func (a *tupleAudit) actOn(report replay.Report, took time.Duration) error {
	defer report.Close()
	a.metrics.setFindings(report)
	if report.StrayCursors {
		return errStrayCursors
	}
	if report.Drift.Clean() {
		return nil
	}
	a.logger.Warn("SpiceDB has drifted from the log; see relsync verify",
		zap.Int("missing", report.Missing.Len), zap.Int("extra", report.Extra.Len))
	if a.mending == nil || time.Since(a.mending.lastOfTuples) < a.auditor.Interval.Rest(took) {
		return nil
	}
	a.mending.lastOfTuples = time.Now()
	return errDrifted
}

// alarmWatch compares the schema every few seconds, and exports and logs all the audit's alarms.
type alarmWatch struct {
	deployment *deployment.Deployment
	policy     *policyTracker
	mending    *mending
	logger     *zap.Logger
	metrics    *metrics

	// rounds counts how many times in a row each cause has been seen.
	rounds map[audit.Cause]int
}

func (w *alarmWatch) run(ctx context.Context) error {
	// Only the active worker speaks for the deployment.
	defer w.metrics.clearAlarms()
	for {
		sleep(ctx, checkInterval)
		err := w.look(ctx)
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case err != nil:
			// An outage is reported where it stops events, and this comes too often to log it.
			w.logger.Debug("could not compare the schema", zap.Error(err))
		case w.isToMendSchema():
			w.mending.schemaNotBefore = time.Now().Add(schemaMendRest)
			return errSchemaDrifted
		}
	}
}

// isToMendSchema is false until a policy is applied, because the schema may be ahead of the workers' files.
func (w *alarmWatch) isToMendSchema() bool {
	if w.mending == nil || !w.policy.current().Applied {
		return false
	}
	return w.isRaised(audit.Schema) && time.Now().After(w.mending.schemaNotBefore)
}

func (w *alarmWatch) isRaised(cause audit.Cause) bool { return w.rounds[cause] >= roundsToRaise(cause) }

func roundsToRaise(cause audit.Cause) int {
	if cause.MayBeTransient() {
		return 2
	}
	return 1
}

func (w *alarmWatch) look(ctx context.Context) error {
	if err := audit.NoteNewPolicy(ctx, w.deployment.Policies.Store); err != nil {
		return err
	}
	report, err := audit.Read(ctx, w.deployment)
	if err != nil {
		return err
	}
	rounds := map[audit.Cause]int{}
	for _, alarm := range report.Alarms {
		rounds[alarm.Cause] = w.rounds[alarm.Cause] + 1
		if rounds[alarm.Cause] == roundsToRaise(alarm.Cause) {
			w.logger.Error("alarm", zap.String("cause", string(alarm.Cause)), zap.String("detail", alarm.Text))
		}
	}
	w.rounds = rounds
	w.metrics.setAudit(report, w.isRaised)
	return nil
}
