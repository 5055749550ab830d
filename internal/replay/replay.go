// Package replay folds the whole log under the current policy, compares the end
// state with SpiceDB, and writes the difference. History is never re-enacted,
// so access that was revoked does not come back on the way.
package replay

import (
	"context"
	"errors"
	"math"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/eventlog"
	"github.com/relsync/relsync/internal/fold"
	"github.com/relsync/relsync/internal/graph"
	"github.com/relsync/relsync/internal/ledger"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/translator"
)

// End folds as far as the log goes.
const End = math.MaxUint64

// Progress hears how far a stage has got. The total is 0 if it is not known.
type Progress func(stage string, done, total uint64)

// Replay is the result of the log up to some sequence.
type Replay struct {
	*graph.Graph
	// Log is the log's state when it was last read, and At how far it has been folded.
	Log eventlog.State
	At  eventlog.Position
	// Recreated says that the ledger and the cursor belong to another log.
	Recreated bool
	// Base is the sequence up to which the ledger stands in for a log that has lost messages.
	Base uint64
	// KeepDead leaves dead letters dead, as the worker does, where the policy now lets them through.
	KeepDead bool
	// Watch, if set, sees every result.
	Watch func(fold.Entry, fold.Result)

	d          *deployment.Deployment
	progress   Progress
	checkpoint ledger.Checkpoint
	stored     map[uint64]deadletter.Versioned
	letters    map[uint64]deadletter.Letter
	holds      map[uint64]*translator.Outcome
	// exclusive says that no worker can be writing.
	exclusive bool
	// unsure marks records that a worker changed while the ledger was being read.
	unsure map[graph.Node]bool
	// partial marks relations that the ledger holds only in part.
	partial map[partialRelation]bool
}

type partialRelation struct{ id, relation string }

// New prepares to fold from the start of the log, or from the ledger if messages are gone.
func New(ctx context.Context, d *deployment.Deployment, where deployment.Where, progress Progress) (*Replay, error) {
	if progress == nil {
		progress = func(string, uint64, uint64) {}
	}
	r := &Replay{d: d, progress: progress, checkpoint: where.Checkpoint}
	switch err := d.CheckLog(ctx, where); {
	case errors.Is(err, eventlog.ErrRecreated):
		r.Recreated = true
	case err != nil && !errors.Is(err, eventlog.ErrCut):
		return nil, err
	}
	return r, r.reset(ctx)
}

func (r *Replay) reset(ctx context.Context) (err error) {
	r.Graph, r.letters, r.holds, r.Base = graph.New(), map[uint64]deadletter.Letter{}, nil, 0
	r.unsure, r.partial = map[graph.Node]bool{}, map[partialRelation]bool{}
	if r.Log, err = r.d.Log.State(ctx); err != nil {
		return err
	}
	r.At = eventlog.Position{Log: r.Log.ID}
	if err := r.readLetters(ctx); err != nil || r.Log.Whole {
		return err
	}
	if r.hasLedger() {
		r.At, r.Base = r.checkpoint.Position, r.checkpoint.Sequence
		err = r.d.Ledger.Each(ctx, r.seed)
	}
	for sequence, letter := range r.stored {
		if sequence <= r.Base || sequence < r.Log.First {
			r.letters[sequence] = letter.Letter
		}
	}
	return err
}

func (r *Replay) hasLedger() bool { return r.checkpoint.Log == r.Log.ID && !r.Recreated }

func (r *Replay) readLetters(ctx context.Context) (err error) {
	if !r.Recreated {
		r.stored, err = r.d.Letters.All(ctx)
	}
	return err
}

// seed takes a record of the ledger as the result of the messages that are gone.
func (r *Replay) seed(entry ledger.Entry) error {
	if entry.Record == nil {
		return nil
	}
	tuples, err := r.d.Translator.Tuples(entry.ID, entry.Record)
	if err != nil {
		return err
	}
	effect := translator.Effect{Records: map[string]translator.Record{entry.ID: entry.Record}}
	for _, tuple := range tuples {
		effect.Updates = append(effect.Updates, translator.Update{Tuple: tuple})
	}
	r.Apply(effect)
	details, err := entry.Record.Details()
	for _, relation := range details.Large {
		r.partial[partialRelation{entry.ID, relation}] = true
	}
	if entry.Revision > r.checkpoint.Revision {
		r.unsure[r.Node(entry.ID)] = true
	}
	return err
}

// PartialRelations counts the relations that neither the log nor the ledger holds whole.
func (r *Replay) PartialRelations() int { return len(r.partial) }

// Letter implements fold.State.
func (r *Replay) Letter(sequence uint64) (deadletter.Letter, error) { return r.letters[sequence], nil }

// Fold folds on, up to a sequence or the end of the log.
func (r *Replay) Fold(ctx context.Context, to uint64) error {
	state, err := r.d.Log.State(ctx)
	if err != nil {
		return err
	}
	if !state.Follows(r.Log) || state.First != r.Log.First {
		return errors.New("the log was recreated or cut while it was being read; try again")
	}
	r.Log, to = state, min(to, state.Last)
	holds, err := r.findHolds(ctx, to)
	if err != nil {
		return err
	}
	if r.foldedTooEarly(holds) {
		if err := r.reset(ctx); err != nil {
			return err
		}
	}
	r.holds = holds
	if err := r.foldMessages(ctx, to); err != nil {
		return err
	}
	if r.At.Sequence < to {
		if r.Log.Whole {
			return errors.New("the log ended early while it was being read; try again")
		}
		r.At.Sequence, r.At.Time = to, 0
	}
	return nil
}

// foldMessages decodes on one core and folds on another.
func (r *Replay) foldMessages(ctx context.Context, to uint64) error {
	const chunkSize = 256
	from := r.At.Sequence + 1
	chunks := make(chan []fold.Entry, 4)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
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
			entry, err := fold.Prepare(r.d, message)
			if chunk, size = append(chunk, entry), size+len(message.Data); err == nil && (len(chunk) == chunkSize || size > 1<<20) {
				err = flush()
			}
			return err
		})
		if err != nil {
			return err
		}
		return flush()
	})
	group.Go(func() error {
		for chunk := range chunks {
			for _, entry := range chunk {
				if err := r.step(ctx, entry); err != nil {
					return err
				}
			}
			r.progress("reading the log", r.At.Sequence+1-from, to+1-from)
		}
		return nil
	})
	return group.Wait()
}

func (r *Replay) step(ctx context.Context, entry fold.Entry) error {
	result, err := fold.Step(ctx, r.d, r, entry, r.holds[entry.Sequence])
	if err != nil {
		return err
	}
	r.Apply(result.Effect)
	r.At.Sequence, r.At.Time = entry.Sequence, entry.Time.UnixNano()
	if result.Letter != nil {
		r.letters[result.Letter.Sequence] = *result.Letter
	} else if stored := r.stored[entry.Sequence]; stored.State == deadletter.Dead {
		stored.State, stored.Result = deadletter.Resolved, result.Outcome
		r.letters[entry.Sequence] = stored.Letter
	}
	if r.Watch != nil {
		r.Watch(entry, result)
	}
	return nil
}
