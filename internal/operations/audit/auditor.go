package audit

import (
	"context"
	"errors"
	"time"

	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Interval says how often the tuples are audited. A positive one is the least rest between two audits.
type Interval time.Duration

const (
	// BySize is a minute, or more where an audit would otherwise take over a twentieth of the time.
	BySize Interval = 0
	// Off stands for any negative interval. It turns off the comparison of the schema too.
	Off Interval = -1
)

const (
	usualRest = time.Minute
	// alarmRest is shorter, so that an alarm ends soon after its cause, and a failure is soon tried again.
	alarmRest = 5 * time.Second
)

// IsOff reports whether nothing is audited.
func (i Interval) IsOff() bool { return i < 0 }

// Rest returns the usual time between two audits, given how long one takes.
func (i Interval) Rest(took time.Duration) time.Duration {
	if i == BySize {
		return max(usualRest, i.leastRest(took))
	}
	return max(time.Duration(i), i.leastRest(took))
}

// leastRest leaves the audit a twentieth of the time, or a tenth if an operator has set the interval.
func (i Interval) leastRest(took time.Duration) time.Duration {
	if i == BySize {
		return 19 * took
	}
	return 9 * took
}

// restAfter returns how long to wait after an audit that ended as the stored one did.
func (i Interval) restAfter(last ledger.Audit) time.Duration {
	usual := i.Rest(last.Took)
	if last.Excess == 0 && last.Failures == 0 && !last.Recheck {
		return usual
	}
	return min(usual, max(alarmRest, i.leastRest(last.Took)))
}

// Auditor compares the tuples for the active worker. Its schedule goes by what is stored, so a change of
// leader neither skips an audit nor repeats one.
type Auditor struct {
	// Operations on the whole state take the whole deployment.
	Deployment *deployment.Deployment
	Interval   Interval

	// notBefore is when the next audit may start, after one that failed.
	notBefore time.Time
}

// Start stores this worker's settings, and notes an audit that the last one left unfinished.
func (a *Auditor) Start(ctx context.Context) error {
	stored, err := a.Deployment.Ledger.Audit(ctx)
	if err != nil {
		return err
	}
	next := stored
	next.Off = a.Interval.IsOff()
	if !stored.Running.IsZero() {
		next.Fail("the worker stopped or was replaced before it had finished")
	}
	if !next.Off {
		next.Rest = a.Interval.restAfter(next)
	}
	if next == stored {
		return nil
	}
	return a.Deployment.Ledger.SetAudit(ctx, &next)
}

// RunIfDue audits the tuples and stores the result. It returns nil if no audit is due, and otherwise a
// report that must be closed.
func (a *Auditor) RunIfDue(ctx context.Context) (*replay.Report, error) {
	if a.Interval.IsOff() || time.Now().Before(a.notBefore) {
		return nil, nil
	}
	stored, err := a.Deployment.Ledger.Audit(ctx)
	if err != nil || !a.isDue(stored) {
		return nil, err
	}
	// A worker that dies of the audit can store no failure, so the start is stored.
	began := time.Now()
	stored.Running = began
	if err := a.Deployment.Ledger.SetAudit(ctx, &stored); err != nil {
		return nil, err
	}
	report, err := replay.Verify(ctx, a.Deployment, wholestate.Options{})
	if err != nil {
		return nil, errors.Join(err, a.storeFailure(ctx, stored, time.Since(began), err))
	}
	stored.Finish(report.Findings)
	stored.Took = time.Since(began)
	stored.Rest = a.Interval.restAfter(stored)
	if err := a.Deployment.Ledger.SetAudit(ctx, &stored); err != nil {
		report.Close()
		return nil, ignoreIfOvertaken(err)
	}
	return &report, nil
}

func (a *Auditor) isDue(last ledger.Audit) bool {
	age := time.Since(last.Time)
	// Findings from the future were stored under a clock that is wrong.
	return age >= last.Took+a.Interval.restAfter(last) || age < -time.Minute
}

func (a *Auditor) storeFailure(ctx context.Context, stored ledger.Audit, took time.Duration, failure error) error {
	stored.Fail(failure.Error())
	retryRest := min(a.Interval.Rest(took), alarmRest)
	a.notBefore = time.Now().Add(max(retryRest, a.Interval.leastRest(took)))
	return ignoreIfOvertaken(a.Deployment.Ledger.SetAudit(ctx, &stored))
}

// ignoreIfOvertaken passes over the conflict with a repair that has stored newer findings.
func ignoreIfOvertaken(err error) error {
	if errors.Is(err, stream.ErrConflict) {
		return nil
	}
	return err
}
