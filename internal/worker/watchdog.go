package worker

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

const (
	// defaultPatience is how long a leader may show no sign of life.
	defaultPatience = 30 * time.Second
	// The watchdog looks this many times within its first patience.
	looksPerPatience = 30
	// maxDoublings keeps the patience from overflowing. By then it is over a week.
	maxDoublings = 15
)

var (
	errStalled = errors.New("the active worker made no progress")
	errHung    = errors.New("the worker hangs, and only a restart can help")
)

// watchdog keeps a leader that is stuck from holding up the others. The lease cannot do that,
// because a goroutine of its own renews it whatever the session does.
//
// A sign of life is anything that brings the log closer to being applied, or shows that it is.
// Audits and snapshots give none, because they can go on while events wait.
type watchdog struct {
	// basePatience is the patience before any stall.
	basePatience time.Duration
	// writes counts the writes that SpiceDB has taken. Each is a sign of life.
	writes func() uint64
	// onStall hears of errStalled, and then of errHung if it comes to that.
	onStall func(error)

	// signs counts the other signs of life.
	signs atomic.Uint64
	// stalls counts the stalls since work was last finished. Each doubles the patience, so that a step
	// which is only slow gets through in the end.
	stalls atomic.Int64
	hung   atomic.Bool
}

// noteLife is a sign of life.
func (d *watchdog) noteLife() { d.signs.Add(1) }

// noteFinished is a sign of life that also shows that whatever stalled is over.
func (d *watchdog) noteFinished() {
	d.noteLife()
	d.stalls.Store(0)
}

func (d *watchdog) patience() time.Duration {
	return d.basePatience << min(d.stalls.Load(), maxDoublings)
}

// grace is how long work may take to return once it has been cancelled.
func (d *watchdog) grace() time.Duration { return d.basePatience / 3 }

// live returns errHung for as long as cancelled work fails to return.
func (d *watchdog) live() error {
	if d.hung.Load() {
		return errHung
	}
	return nil
}

// supervise runs a leader's work, and calls release once, as soon as that has ended or stalled.
// stop ends when the process is told to stop, and leased when the lease is lost.
//
// Work that has stalled is cancelled. If it does not return, supervise waits for it until stop ends,
// and then leaves it behind and returns errHung.
func (d *watchdog) supervise(stop, leased context.Context, release func(), work func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(leased)
	defer cancel(nil)
	var workErr error
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		workErr = work(ctx)
	}()

	stall := d.awaitStall(stop, ended)
	cancel(stall)
	release()
	if stall == nil {
		return workErr
	}
	d.stalls.Add(1)
	d.onStall(stall)
	if !d.awaitEnd(stop, ended) {
		return errHung
	}
	return stall
}

// awaitStall returns nil if the work ends first. It counts its looks and does not read the clock,
// so that a process which was frozen as a whole does not blame its session.
func (d *watchdog) awaitStall(stop context.Context, ended <-chan struct{}) error {
	interval := d.basePatience / looksPerPatience
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var silence, sinceStop time.Duration
	lastCount := d.signs.Load() + d.writes()
	for {
		select {
		case <-ended:
			return nil
		case <-ticker.C:
		}
		silence += interval
		if count := d.signs.Load() + d.writes(); count != lastCount {
			lastCount = count
			silence = 0
		}
		if stop.Err() != nil {
			sinceStop += interval
		}
		switch {
		case silence >= d.patience():
			return fmt.Errorf("%w for %s, and gave up the lease", errStalled, silence.Round(time.Second))
		case sinceStop > drainTimeout+interval:
			// A stop must not wait for a patience that has grown.
			return fmt.Errorf("%w in stopping, and gave up the lease", errStalled)
		}
	}
}

// awaitEnd waits for work that has been cancelled, and reports whether it has ended.
func (d *watchdog) awaitEnd(stop context.Context, ended <-chan struct{}) bool {
	select {
	case <-ended:
		return true
	case <-time.After(d.grace()):
	}
	d.hung.Store(true)
	d.onStall(errHung)
	select {
	case <-ended:
		d.hung.Store(false)
		return true
	case <-stop.Done():
		return false
	}
}
