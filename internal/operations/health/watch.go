package health

import (
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deployment"
)

const (
	// stallTime is how long a backlog must stand still to count as stalled.
	stallTime = 5 * time.Second
	// Handover is how long there may be no active worker, between one that stops cleanly and the next.
	Handover = 1500 * time.Millisecond
)

// Report is a status with its alarms, each of which needs an operator.
type Report struct {
	deployment.Status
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
	// lastProgress is when the backlog was last seen to move or to be empty, and lastLeader when a
	// worker was last seen to be active. Both start at the time of the first status.
	lastProgress time.Time
	lastLeader   time.Time
}

// Judge takes the next status.
func (w *Watch) Judge(status deployment.Status, now time.Time) (Report, Verdict) {
	isFirst := w.lastProgress.IsZero()
	hasLeader := status.Leader != ""
	hasAdvanced := !isFirst && status.Applied != w.applied
	isProgressing := hasAdvanced || status.Lag == 0

	w.applied = status.Applied
	if isFirst || hasLeader {
		w.lastLeader = now
	}
	if isFirst || isProgressing {
		w.lastProgress = now
	}

	report := Report{Status: status, Alarms: w.alarms(status, now)}
	switch {
	case len(report.Alarms) > 0:
		return report, Unhealthy
	case hasLeader && isProgressing:
		return report, Healthy
	}
	return report, Undecided
}

func (w *Watch) alarms(status deployment.Status, now time.Time) []string {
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
	return alarms
}
