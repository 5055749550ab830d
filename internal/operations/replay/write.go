package replay

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/commit"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Rebuilt says what a rebuild changed.
type Rebuilt struct {
	Sequence       uint64
	Added, Removed int
}

// Cause says why a worker rebuilds.
type Cause struct {
	// Through is the sequence of the entry that changes the whole state, or 0.
	Through uint64
	// LedgerDamaged says that the worker has met a damaged record.
	LedgerDamaged bool
}

// Rebuild brings SpiceDB and the ledger to the result of the log, for an owner that found them apart, or
// has come to a Turn at a sequence. On a first start it folds nothing, and only notes which
// resources have tuples already: the worker then applies the log as it always does.
func Rebuild(ctx context.Context, d *deployment.Deployment, owner *commit.Owner, cause Cause) (c Rebuilt, err error) {
	turn := cause.Through
	options := Options{Distrust: cause.LedgerDamaged, exclusive: true}
	err = closing(with(ctx, d, options, func(r *Replay) error {
		if r.Recreated {
			return eventlog.ErrRecreated
		}
		// Otherwise SpiceDB may once have held any part of the log, and must not go back behind that.
		if !r.exact && (r.Log.Started || r.At.Sequence > 0 || r.view.Cursor.Sequence > 0) {
			turn = End
		}
		if err := r.CatchUp(ctx, turn); err != nil {
			return err
		}
		drift, err := r.compareNow(ctx, r.State, false)
		if err != nil {
			return err
		}
		// An upgrade changes no tuple. What had drifted before is for verify to show.
		if r.upgraded && r.exact && r.settledAt(r.view.Cursor) {
			none := r.newTuples()
			drift = &Drift{Missing: none, Extra: none, Foreign: drift.Foreign, deletes: none, changes: none, additions: none}
		}
		c = Rebuilt{r.At.Sequence, drift.Missing.Len, drift.Extra.Len}
		return r.write(ctx, owner, drift)
	}))
	return c, err
}

// noteForeign marks the resources that have other writers' tuples, so that the next replace looks for those.
func (s *State) noteForeign(drift *Drift) error {
	return drift.Foreign.each(func(t tuple.Tuple) error {
		return s.change(func(edit *record.Edit) {
			ids := []string{t.Resource.ID}
			// A role or binding also answers for the tuples that name it.
			if kind := s.Policy.Policy.Type(t.Subject.Type); kind != nil && kind.Kind != policy.Resource && t.Subject.ID != names.Any {
				ids = append(ids, t.Subject.ID)
			}
			for _, id := range ids {
				edit.Get(id).MarkIncomplete()
			}
		})
	})
}

// write marks the cursor first, so that whoever finds the mark after a crash starts again.
func (r *Replay) write(ctx context.Context, owner *commit.Owner, drift *Drift) error {
	if err := cmp.Or(r.noteForeign(drift), r.top.Flush(), r.ledger.space.Flush()); err != nil {
		return err
	}
	// Once the cursor is marked, SpiceDB no longer shows what format 1 left out of the ledger.
	if r.upgraded {
		if err := r.secure(ctx); err != nil {
			return err
		}
	}
	if r.At.Sequence > 0 {
		if err := r.d.Log.MarkStarted(ctx); err != nil {
			return err
		}
	}
	during := owner.Writer.Cursor()
	during.Phase = spicedb.Rebuilding
	// This write also proves that the ledger's revisions, which were read before, are no successor's.
	if _, err := owner.Writer.Write(ctx, nil, during); err != nil {
		return err
	}
	step := owner.Writer.Cursor().Step
	tuples := tupleWriter{Drift: drift, owner: owner, policy: r.Policy.Policy, under: r.At.Policy, during: during, capacity: r.d.SpiceDB.Capacity(), progress: r.options.Progress}
	if err := tuples.revoke(ctx); err != nil {
		return err
	}
	// Trouble with NATS must not keep SpiceDB from being refilled, so neither stops the other.
	var group errgroup.Group
	group.Go(func() error { return tuples.add(ctx) })
	group.Go(func() error { return r.writeLedger(ctx, owner, step) })
	if err := group.Wait(); err != nil {
		return err
	}
	return r.finish(ctx, owner)
}

// secure makes sure that the state can be had again if a crash leaves the ledger half rewritten.
func (r *Replay) secure(ctx context.Context) error {
	derived := r.derived
	if !derived && !r.costly && r.Lost == "" {
		usable, err := r.d.Snapshots.Usable(ctx)
		derived = r.Log.Complete && r.At.UpgradedAt == 0 || err == nil && len(usable) > 0 && r.d.Snapshots.Read(ctx, usable[0], (*snapshot.Reader).Check) == nil
	}
	if derived && !r.costly {
		return nil
	}
	if _, err := r.save(ctx, r.State); err != nil && !derived {
		return err
	}
	r.derived, r.costly = true, false
	return nil
}

// staleRecords passes on the entries in which the ledger differs from the state.
func (r *Replay) staleRecords(each func(ledger.Entry) error) error {
	if r.base != nil && r.top.IsEmpty() {
		return nil
	}
	return scratch.Join([]*scratch.Space{r.top, r.ledger.space}, scratch.Range{}, func(key string, values [][]byte) error {
		revision, stored := splitRevision(values[1])
		if values[0] == nil && r.base != nil || bytes.Equal(values[0], stored) {
			return nil
		}
		return each(ledger.Entry{ID: key, Record: bytes.Clone(values[0]), Revision: revision})
	})
}

func (r *Replay) writeLedger(ctx context.Context, owner *commit.Owner, step uint64) error {
	const chunkSize, chunkBytes = 4096, 4 << 20
	var chunk []ledger.Entry
	marked, size := false, 0
	err := r.staleRecords(func(entry ledger.Entry) (err error) {
		if !marked {
			if err := r.secure(ctx); err != nil {
				return err
			}
			marked, owner.Checkpoint.Version, owner.Checkpoint.Rebuilding, owner.Checkpoint.Step = true, ledger.Version, true, step
			err = r.d.Ledger.SetCheckpoint(ctx, &owner.Checkpoint)
		}
		if chunk, size = append(chunk, entry), size+len(entry.Record); err == nil && (len(chunk) == chunkSize || size > chunkBytes) {
			err, chunk, size = r.d.Ledger.Put(ctx, chunk), chunk[:0], 0
		}
		return err
	})
	if err == nil {
		err = r.d.Ledger.Put(ctx, chunk)
	}
	if err != nil {
		return fmt.Errorf("writing the ledger: %w", err)
	}
	return nil
}

func (r *Replay) finish(ctx context.Context, owner *commit.Owner) error {
	letters, err := r.staleLetters(ctx)
	if err != nil {
		return err
	}
	next := r.At.Clone()
	next.Batch, next.LetterStore, next.Rebuilding = commit.NewBatchID(), r.d.Letters.ID, false
	revision, err := owner.Writer.Write(ctx, nil, commit.CursorAt(next))
	if err != nil {
		return err
	}
	next.Step, next.Token, owner.Divergence = owner.Writer.Cursor().Step, string(revision), commit.Consistent
	return owner.Settle(ctx, nil, letters, next)
}

// staleLetters returns the entries in which the bucket of dead letters differs from the state.
func (r *Replay) staleLetters(ctx context.Context) (entries []stream.Entry, err error) {
	stored := map[string]stream.Entry{}
	err = r.d.Letters.Each(ctx, 1, func(entry stream.Entry) error { stored[entry.Key] = entry; return nil })
	err = errors.Join(err, r.eachLetter(func(letter deadletter.Letter) error {
		key, value := deadletter.Key(letter.Sequence), letter.Encode()
		if !bytes.Equal(value, stored[key].Value) {
			entries = append(entries, stream.Entry{Key: key, Value: value, Revision: stored[key].Revision})
		}
		delete(stored, key)
		return nil
	}))
	for key, entry := range stored {
		if len(entry.Value) > 0 {
			entries = append(entries, stream.Entry{Key: key, Revision: entry.Revision})
		}
	}
	return entries, err
}
