package health

import (
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/stores/deployment"
)

const (
	// stallTime is how long a backlog must stand still to count as stalled.
	stallTime = 5 * time.Second
	// transientTime is how long ordinary work may look like one of the audit's alarms.
	transientTime = 1500 * time.Millisecond
	// Handover is how long there may be no active worker, between one that stops cleanly and the next.
	Handover = 1500 * time.Millisecond
)

// Report is a status with its alarms, each of which needs an operator.
type Report struct {
	deployment.Status
	// Audit is nil if it has not been read.
	Audit *audit.Report `json:"audit,omitempty"`
	// Alarms is nil if nobody has judged the status.
	Alarms []string `json:"alarms,omitzero"`
}

// Verdict is what a Watch makes of a status.
type Verdict uint8

const (
	// Healthy means that nothing is wrong.
	Healthy Verdict = iota
	// Undecided means that something looks wrong, but has not lasted long enough to be an alarm.
	Undecided
	// Unhealthy means that there is an alarm.
	Unhealthy
)

// Watch judges a series of statuses, because a single one cannot tell a stall from a short pause.
// The zero value is ready.
type Watch struct {
	// applied is from the previous status.
	applied uint64
	// These say when something was last seen to be well. All start at the time of the first status.
	lastProgress      time.Time // The backlog had moved, or was empty.
	lastLeader        time.Time // A worker was active.
	lastNotRebuilding time.Time // No rebuild was under way.
	lastWithoutAlarm  time.Time // The audit had no alarm.
}

// Judge takes the next status.
func (w *Watch) Judge(status Report, now time.Time) (Report, Verdict) {
	isFirst := w.lastProgress.IsZero()
	hasLeader := status.Leader != ""
	hasAdvanced := !isFirst && status.Applied != w.applied
	isProgressing := hasAdvanced || status.Lag == 0
	hasAuditAlarm := status.Audit != nil && len(status.Audit.Alarms) > 0

	w.applied = status.Applied
	if isFirst || hasLeader {
		w.lastLeader = now
	}
	if isFirst || isProgressing {
		w.lastProgress = now
	}
	if isFirst || !status.Rebuilding {
		w.lastNotRebuilding = now
	}
	if isFirst || !hasAuditAlarm {
		w.lastWithoutAlarm = now
	}

	status.Alarms = w.alarms(status, now)
	switch {
	case len(status.Alarms) > 0:
		return status, Unhealthy
	case hasLeader && isProgressing && !status.Rebuilding && !hasAuditAlarm:
		return status, Healthy
	}
	return status, Undecided
}

func (w *Watch) alarms(status Report, now time.Time) []string {
	alarms := []string{}
	if status.Revoking > 0 {
		alarms = append(alarms, "access is left standing by "+text.Count(status.Revoking, "dead letter"))
	}
	if status.Problem != "" {
		alarms = append(alarms, status.Problem)
	}
	if now.Sub(w.lastLeader) > Handover {
		alarms = append(alarms, "no worker is active")
	}
	if now.Sub(w.lastProgress) > stallTime {
		backlog := text.Count(status.Lag, "event")
		alarms = append(alarms, fmt.Sprintf("the backlog of %s has stalled after sequence %d", backlog, status.Applied))
	}
	if now.Sub(w.lastNotRebuilding) > stallTime {
		alarms = append(alarms, "the state is being rebuilt, and SpiceDB may be wrong until a worker has finished that")
	}
	return append(alarms, w.auditAlarms(status.Audit, now)...)
}

func (w *Watch) auditAlarms(report *audit.Report, now time.Time) []string {
	if report == nil {
		return nil
	}
	var alarms []string
	for _, alarm := range report.Alarms {
		if !alarm.Cause.MayBeTransient() || now.Sub(w.lastWithoutAlarm) > transientTime {
			alarms = append(alarms, alarm.Text)
		}
	}
	return alarms
}
