package transform

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
)

// pass says how to fold part of the log into a whole state.
type pass struct {
	preparer fold.Preparer
	override overrideFunc
	loss     load.Loss
	// inspect, if set, sees each entry first. An error ends the pass.
	inspect func(fold.Entry) error
}

// run folds a state on, up to a sequence or the end of the log.
func (t *Transformer) run(ctx context.Context, s *state.State, to uint64, p pass) error {
	if err := t.Archive.FollowLog(ctx); err != nil {
		return err
	}
	from := s.At.Sequence + 1
	to = min(to, t.Archive.LogState().Last)

	stepper := t.Stepper
	stepper.OverrideFor = p.override
	loop := Loop{
		Log:        t.Archive.Log,
		Preparer:   p.preparer,
		Stepper:    stepper,
		AfterChunk: func() { t.Progress.Report("reading the log", s.At.Sequence+1-from, to+1-from) },
	}
	target := &wholeTarget{State: s, pass: p, stepper: stepper, transformer: t}
	if err := loop.Run(ctx, target, from, to); err != nil {
		return err
	}
	if s.At.Sequence < to {
		return t.skipLostEnd(ctx, s, to, p.loss)
	}
	return nil
}

// skipLostEnd is for a pass whose last messages did not come.
func (t *Transformer) skipLostEnd(ctx context.Context, s *state.State, to uint64, loss load.Loss) error {
	if loss == load.RefuseLoss {
		return eventlog.GapError(s.At.Sequence, to+1)
	}
	// A scan that merely ended early must not pass for a loss.
	next, err := t.Archive.Log.Next(ctx, s.At.Sequence+1, ">")
	stillThere := next.Sequence != 0 && next.Sequence <= to
	if err != nil || stillThere {
		return errors.Join(errors.New("the log ended early while it was being read; try again"), err)
	}
	s.At.Sequence = to
	s.At.Time = 0
	s.Recovery = s.Recovery.AfterGap()
	return nil
}

// wholeTarget is a whole state as the Target of a pass.
type wholeTarget struct {
	*state.State
	pass        pass
	stepper     fold.Stepper
	transformer *Transformer
}

// Before implements Target.
func (w *wholeTarget) Before(ctx context.Context, entry fold.Entry) error {
	if entry.Sequence != w.At.Sequence+1 {
		w.Recovery = w.Recovery.AfterGap()
		if w.pass.loss == load.RefuseLoss {
			return eventlog.GapError(w.At.Sequence, entry.Sequence)
		}
	}
	if w.pass.inspect != nil {
		if err := w.pass.inspect(entry); err != nil {
			return err
		}
	}
	if entry.ChangesWholeState() {
		return w.transformer.changeWholeState(ctx, w.State, w.stepper, entry)
	}
	return nil
}

// Store implements Target.
func (w *wholeTarget) Store(entry fold.Entry, result fold.Result) error {
	if entry.Policy.Digest != w.SolePolicy {
		w.SolePolicy = ""
	}
	w.Policy = entry.Policy
	fold.Advance(&w.At, entry, result)
	return w.Put(result.Records)
}
