package replay

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/stream"
)

// pass is one run over part of the log.
type pass struct {
	fold.Stepper
	reader fold.Preparer
	// gaps allows messages to be gone.
	gaps bool
	// before, if set, sees each entry first.
	before func(fold.Entry) error
}

// foldAsDecided reproduces what the worker decided, or would have.
func (r *Replay) foldAsDecided(ctx context.Context, s *State, to uint64, before func(fold.Entry) error) error {
	p := pass{before: before, Stepper: fold.Stepper{Log: r.d.Log, Namespace: r.d.SpiceDB.Namespace()}, reader: fold.Preparer{Policies: r.d.Policies.Store, Policy: s.Policy}, gaps: r.options.acceptLoss}
	p.OverrideFor = func(_, attempt uint64) (ruling fold.Override, err error) {
		if r.refusals == nil {
			err = r.readRefusals(ctx)
		}
		if detail, refused := r.refusals[attempt]; refused {
			ruling = fold.Refusal(detail)
		}
		return ruling, err
	}
	return r.fold(ctx, s, to, p)
}

// readRefusals finds the attempts that SpiceDB refused, which only their letters tell of.
func (r *Replay) readRefusals(ctx context.Context) error {
	if r.refusals = map[uint64]string{}; r.Recreated {
		return nil
	}
	letters, err := r.d.Letters.All(ctx)
	for _, letter := range letters {
		for _, attempt := range letter.RefusedAttempts {
			r.refusals[attempt] = letter.Error
		}
	}
	return err
}

// fold decodes on one core and folds on another.
func (r *Replay) fold(ctx context.Context, s *State, to uint64, p pass) error {
	log, err := r.d.Log.State(ctx)
	if err != nil {
		return err
	} else if !log.Follows(r.Log) {
		return errors.New("the log was recreated while it was being read; try again")
	}
	r.Log, to = log, min(to, log.Last)
	from, chunks := s.At.Sequence+1, make(chan []fold.Entry, 4)
	group, groupCtx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		return r.prepare(groupCtx, &p.reader, from, to, chunks)
	})
	group.Go(func() error {
		for chunk := range chunks {
			for _, entry := range chunk {
				if err := r.step(groupCtx, s, entry, &p); err != nil {
					return err
				}
			}
			r.options.Progress("reading the log", s.At.Sequence+1-from, to+1-from)
		}
		return nil
	})
	if err := group.Wait(); err != nil || s.At.Sequence >= to {
		return err
	}
	if !p.gaps {
		return eventlog.GapError(s.At.Sequence, to+1)
	}
	// An empty answer must not pass for a loss.
	if next, err := r.d.Log.Next(ctx, s.At.Sequence+1, ">"); err != nil || next.Sequence != 0 && next.Sequence <= to {
		return errors.Join(errors.New("the log ended early while it was being read; try again"), err)
	}
	s.At.Sequence, s.At.Time, s.derived = to, 0, false
	return nil
}

func (r *Replay) prepare(ctx context.Context, reader *fold.Preparer, from, to uint64, chunks chan<- []fold.Entry) error {
	const chunkSize = 256
	var chunk []fold.Entry
	size := 0
	flush := func() error {
		select {
		case chunks <- chunk:
			chunk, size = nil, 0
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	err := r.d.Log.Scan(ctx, from, to, func(message stream.Message) error {
		entry, err := reader.Prepare(ctx, message)
		if chunk, size = append(chunk, entry), size+len(message.Data); err == nil && (len(chunk) == chunkSize || size > 1<<20) {
			err = flush()
		}
		return err
	})
	if err != nil {
		return err
	}
	return flush()
}

func (r *Replay) step(ctx context.Context, s *State, entry fold.Entry, p *pass) error {
	if entry.Sequence != s.At.Sequence+1 {
		if s.derived = false; !p.gaps {
			return eventlog.GapError(s.At.Sequence, entry.Sequence)
		}
	}
	if p.before != nil {
		if err := p.before(entry); err != nil {
			return err
		}
	}
	if err := r.turn(ctx, s, entry, p.Stepper); err != nil {
		return err
	}
	result, err := p.Step(s, entry)
	if err != nil {
		return err
	}
	s.plain, s.Policy = s.plain && s.Policy.Digest == entry.Policy.Digest, entry.Policy
	fold.Advance(&s.At, entry, result)
	return s.Put(result.Records)
}
