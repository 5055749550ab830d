// Package audit asks SpiceDB itself whether it allows more than the log says, and does not go by
// relsync's own books.
//
// The schema is cheap to read, so whoever wants a Report compares it there and then. The tuples are not,
// so the active worker compares those from time to time, and stores what it found (auditor.go).
package audit

import (
	"context"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
)

const (
	// toleratedFailures is how many audits in a row may fail before that is an alarm.
	toleratedFailures = 2
	// An audit is overdue once it is this late, and also late by this many times what the last one took.
	leastGrace  = 10 * time.Minute
	graceFactor = 10
)

// Report is the audit's part of a status.
type Report struct {
	// Off says that the active worker was told not to audit.
	Off bool `json:"off"`
	// Time is when the last comparison of the tuples began. It is left out if there has been none.
	Time       time.Time `json:"time,omitzero"`
	AgeSeconds float64   `json:"age_seconds"`
	// IntervalSeconds is how long the worker rests between two, and TookSeconds how long its last one took.
	IntervalSeconds float64 `json:"interval_seconds"`
	TookSeconds     float64 `json:"took_seconds"`
	Sequence        uint64  `json:"sequence"`
	Missing         int     `json:"missing"`
	Extra           int     `json:"extra"`
	// Excess counts those differences by which SpiceDB may allow too much.
	Excess int `json:"excess"`
	// Schema describes each way in which the schema may.
	Schema []string `json:"schema"`
	// Failures counts the audits since then that did not finish.
	Failures int `json:"failures"`

	Alarms []Alarm `json:"-"`
}

// Alarm is one reason to think that SpiceDB allows too much.
type Alarm struct {
	Cause Cause
	// Text says what is wrong, and how to cure it.
	Text string
}

// Cause is the kind of an Alarm. The values are labels of a metric.
type Cause string

// The causes.
const (
	Tuples         Cause = "tuples"
	Schema         Cause = "schema"
	Failing        Cause = "failing"
	Overdue        Cause = "overdue"
	RestoredPolicy Cause = "restored_policy"
)

// Causes lists them all.
func Causes() []Cause { return []Cause{Tuples, Schema, Failing, Overdue, RestoredPolicy} }

// MayBeTransient reports whether ordinary work shows this cause for a moment. A policy's entry and its
// schema are two writes, and a worker that starts needs a moment to begin an audit.
func (c Cause) MayBeTransient() bool { return c == Schema || c == Overdue }

// Read returns the report as it is now. It writes nothing.
func Read(ctx context.Context, d *deployment.Deployment) (*Report, error) {
	stored, err := d.Ledger.Audit(ctx)
	if err != nil {
		return nil, err
	}
	newest, err := d.Policies.Newest(ctx)
	if err != nil {
		return nil, err
	}
	report := reportOf(stored, time.Now())
	if !stored.Off {
		drift, err := d.Under(newest).Schema.DriftFrom(ctx, newest)
		if err != nil {
			return nil, err
		}
		report.addSchema(drift.Excess(), newest)
	}
	restored, err := DescribeRestoredPolicy(ctx, d.Policies.Store)
	if restored != "" {
		report.raise(RestoredPolicy, "%s", restored)
	}
	return report, err
}

func reportOf(stored ledger.Audit, now time.Time) *Report {
	r := &Report{
		Off:             stored.Off,
		Time:            stored.Time.UTC(),
		IntervalSeconds: seconds(stored.Rest),
		TookSeconds:     seconds(stored.Took),
		Sequence:        stored.Sequence,
		Missing:         stored.Missing,
		Extra:           stored.Extra,
		Excess:          stored.Excess,
		Schema:          []string{},
		Failures:        stored.Failures,
	}
	if !stored.Time.IsZero() {
		// The worker's clock may be ahead of ours.
		r.AgeSeconds = seconds(max(0, now.Sub(stored.Time)))
	}
	if stored.Excess > 0 {
		r.raise(Tuples, "SpiceDB may allow too much, by %s: %s; read relsync verify, and run relsync verify --repair",
			text.Count(stored.Excess, "tuple"), stored.Example)
	}
	switch {
	case stored.Off:
	case stored.Failures > toleratedFailures:
		r.raise(Failing, "the last %d audits failed, so drift would go unseen; relsync verify tries the same: %s",
			stored.Failures, stored.Error)
	case isOverdue(stored, now):
		r.raise(Overdue, "the audit is overdue, so drift would go unseen; read the active worker's log, and run relsync verify")
	}
	return r
}

func isOverdue(stored ledger.Audit, now time.Time) bool {
	due := stored.Running
	if due.IsZero() && !stored.Time.IsZero() {
		due = stored.Time.Add(stored.Took + stored.Rest)
	}
	return !due.IsZero() && now.Sub(due) > max(leastGrace, graceFactor*stored.Took)
}

func (r *Report) addSchema(excess []string, policy *policylog.Version) {
	r.Schema = excess
	if len(excess) == 0 {
		return
	}
	cure := "run relsync verify --repair"
	if !policy.Applied {
		cure = "run relsync schema with the workers' policy"
	}
	more := ""
	if len(excess) > 1 {
		more = fmt.Sprintf(", and relsync verify lists %d more", len(excess)-1)
	}
	r.raise(Schema, "%s%s; that may allow too much, so %s", excess[0], more, cure)
}

func (r *Report) raise(cause Cause, format string, args ...any) {
	r.Alarms = append(r.Alarms, Alarm{Cause: cause, Text: fmt.Sprintf(format, args...)})
}

// Summary says in a few words when the last audit was, and what it found.
func (r *Report) Summary() string {
	switch {
	case r.Off:
		return "off"
	case r.Time.IsZero():
		return "none yet"
	}
	age := time.Duration(r.AgeSeconds) * time.Second
	if r.Missing == 0 && r.Extra == 0 {
		return fmt.Sprintf("%s ago, no drift", age)
	}
	return fmt.Sprintf("%s ago, %d missing and %d extra", age, r.Missing, r.Extra)
}

func seconds(d time.Duration) float64 { return d.Round(time.Millisecond).Seconds() }
