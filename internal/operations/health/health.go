// Package health says whether access is up to date, and waits until it is.
package health

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/sources"
)

const (
	// stallTime is how long a backlog must stand still to count as stalled.
	stallTime = 5 * time.Second
	// handover covers the gap between a worker that stops cleanly and the next.
	handover = 1500 * time.Millisecond
)

// Report is a status, with what needs someone now.
type Report struct {
	deployment.Status
	Alarms []string `json:"alarms,omitzero"`
}

// Watch judges one status after another. The zero value is ready.
type Watch struct {
	applied    uint64
	moved, led time.Time
}

// Judge takes the next status. It is unsure while something is wrong that has not yet lasted long enough to be an alarm.
func (w *Watch) Judge(s deployment.Status, now time.Time) (r Report, unsure bool) {
	if w.led.IsZero() || s.Leader != "" {
		w.led = now
	}
	moving := !w.moved.IsZero() && s.Applied != w.applied || s.Lag == 0
	if w.applied = s.Applied; moving || w.moved.IsZero() {
		w.moved = now
	}
	r = Report{s, []string{}}
	raise := func(wrong, lasted bool, alarm string) {
		if unsure = unsure || wrong && !lasted; wrong && lasted {
			r.Alarms = append(r.Alarms, alarm)
		}
	}
	raise(s.Revoking > 0, true, fmt.Sprintf("access is left standing by %s", text.Count(s.Revoking, "dead letter")))
	raise(s.Problem != "", true, s.Problem)
	raise(s.Leader == "", now.Sub(w.led) > handover, "no worker is active")
	raise(!moving, now.Sub(w.moved) > stallTime, fmt.Sprintf("the backlog of %s has stalled after sequence %d", text.Count(s.Lag, "event"), s.Applied))
	return r, unsure
}

// Check watches for as long as it takes to be sure, which is at most some seconds.
func Check(ctx context.Context, d *deployment.Deployment) (Report, error) {
	for w := new(Watch); ; time.Sleep(100 * time.Millisecond) {
		status, err := d.Monitor.Status(ctx)
		if report, unsure := w.Judge(status, time.Now()); err != nil || !unsure || len(report.Alarms) > 0 {
			return report, err
		}
	}
}

// Await waits, through outages, until all that the log and its sources hold now is applied.
func Await(ctx context.Context, d *deployment.Deployment) (last deployment.Status, _ error) {
	var target uint64
	var trouble error
	var held []sources.State
	for fixed, delay := false, 5*time.Millisecond; ; delay = min(2*delay, 200*time.Millisecond) {
		d = d.Completed(ctx)
		switch status, err := d.Monitor.Status(ctx); {
		case errors.Is(err, eventlog.ErrSetup):
			return last, err
		case err == nil:
			if held == nil {
				held = status.Sources
			}
			if last, trouble = status, nil; !fixed {
				target, fixed = status.Last, sources.Reached(status.Sources, held)
			}
			if status.Lasting || fixed && status.Problem == "" && status.Settled >= target && !status.Rebuilding && (status.Started || status.Leader == "") {
				return status, nil
			}
		case ctx.Err() == nil:
			trouble = err
		}
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			if trouble == nil && !fixed {
				trouble = errors.New("a source holds events that the log has not copied")
			} else if trouble == nil && last.Leader == "" {
				trouble = errors.New("no worker is active")
			}
			return last, errors.Join(fmt.Errorf("timed out with the log applied up to sequence %d of %d", last.Applied, target), trouble)
		}
	}
}
