package worker

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// watched is a watchdog with a record of what it did. Its tests run on a fake clock.
type watched struct {
	watchdog
	written  atomic.Uint64
	reported []error
	// heldFor is how long the lease was held in the last call of supervise.
	heldFor time.Duration
}

func newWatched() *watched {
	w := &watched{}
	w.basePatience = defaultPatience
	w.writes = w.written.Load
	w.onStall = func(err error) { w.reported = append(w.reported, err) }
	return w
}

func (w *watched) run(stop context.Context, work func(context.Context) error) error {
	started := time.Now()
	return w.supervise(stop, context.Background(), func() { w.heldFor = time.Since(started) }, work)
}

func TestWorkThatAdvancesKeepsTheLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWatched()
		err := w.run(t.Context(), func(ctx context.Context) error {
			for range 10 {
				sleep(ctx, 25*time.Second)
				w.noteLife()
				sleep(ctx, 25*time.Second)
				w.written.Add(1)
			}
			return ctx.Err()
		})
		if err != nil || len(w.reported) > 0 {
			t.Errorf("got %v, and %v", err, w.reported)
		}
	})
}

func TestASlowStepGetsThroughInTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWatched()
		slowStep := func(ctx context.Context) error {
			sleep(ctx, 100*time.Second)
			return ctx.Err()
		}
		var held []time.Duration
		for errors.Is(w.run(t.Context(), slowStep), errStalled) {
			held = append(held, w.heldFor)
		}
		if !slices.Equal(held, []time.Duration{30 * time.Second, time.Minute}) || w.live() != nil {
			t.Errorf("stalled after %v; live: %v", held, w.live())
		}
		w.noteFinished()
		if w.patience() != defaultPatience {
			t.Errorf("the patience stays at %s", w.patience())
		}
	})
}

func TestWorkThatHangsFailsLivenessUntilItReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWatched()
		err := w.run(t.Context(), func(context.Context) error {
			time.Sleep(39 * time.Second)
			if w.live() != nil {
				t.Error("not live within the grace")
			}
			time.Sleep(2 * time.Second)
			if w.live() == nil {
				t.Error("live after the grace")
			}
			return nil
		})
		if !errors.Is(err, errStalled) || w.heldFor != defaultPatience || w.live() != nil {
			t.Errorf("got %v after %s; live: %v", err, w.heldFor, w.live())
		}
	})
}

func TestAStopLeavesWorkThatHangsBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWatched()
		w.stalls.Store(5)
		stop, cancel := context.WithCancel(t.Context())
		cancel()
		started := time.Now()
		err := w.run(stop, func(context.Context) error {
			<-t.Context().Done()
			return nil
		})
		if took := time.Since(started); !errors.Is(err, errHung) || took > 35*time.Second {
			t.Errorf("got %v after %s", err, took)
		}
	})
}
