package replay

import (
	"cmp"
	"context"
	"errors"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// maxPending is how much of a backlog a Present folds in memory.
const maxPending = 10_000

// Present is the state at the end of the log, for reading a few resources. It must be closed.
type Present struct {
	engine.State
	Policy *policylog.Version
	// Applied is how far workers have got, and Sequence how far the state is.
	Applied, Sequence uint64
	Close             func()
}

// OpenPresent reads from the ledger, under whatever is waiting. Only if that cannot be done does it load the whole state.
func OpenPresent(ctx context.Context, d *deployment.Deployment, options Options) (*Present, error) {
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	if checkpoint.Version == ledger.Version && checkpoint.Exists() && !checkpoint.Rebuilding && d.Log.Continues(ctx, checkpoint.Position) == nil {
		if p, err := fromLiveLedger(ctx, d, checkpoint); !errors.Is(err, errFound) {
			return p, err
		}
	}
	r, err := with(ctx, d, options, func(r *Replay) error { return r.CatchUp(ctx, End) })
	if err != nil {
		return nil, err
	}
	return &Present{r.State, r.Policy, r.view.Cursor.Sequence, r.At.Sequence, r.Close}, nil
}

func fromLiveLedger(ctx context.Context, d *deployment.Deployment, checkpoint ledger.Checkpoint) (*Present, error) {
	policy, err := d.Policies.At(ctx, checkpoint)
	if err != nil {
		return nil, err
	}
	var pending engine.Batch
	p := &Present{pending.Over(fold.NewLive(ctx, d.Ledger, d.SpiceDB, checkpoint.Revision)), policy, checkpoint.Sequence, checkpoint.Sequence, func() {}}
	// A running worker gets there sooner, and would change the ledger under this fold.
	if holder, err := d.Lease.Holder(ctx); err != nil || holder.Name != "" {
		return p, err
	}
	reader := fold.Preparer{Policies: d.Policies.Store, Policy: policy}
	return p, d.Log.Scan(ctx, checkpoint.Sequence+1, End, func(message stream.Message) error {
		entry, err := reader.Prepare(ctx, message)
		if err != nil || entry.ChangesWholeState() || message.Sequence > checkpoint.Sequence+maxPending {
			return cmp.Or(err, errFound)
		}
		result, err := (fold.Stepper{Log: d.Log, Namespace: d.SpiceDB.Namespace()}).Step(p, entry)
		pending.Add(result.Effect)
		p.Policy, p.Sequence = entry.Policy, entry.Sequence
		return err
	})
}

// TupleChanges lists tuples in SpiceDB's notation.
type TupleChanges struct {
	Added   []string `json:"added,omitempty"`
	Removed []string `json:"removed,omitempty"`
}

// ChangesOf lists some updates.
func ChangesOf(updates []tuple.Update, namespace string) (c TupleChanges) {
	for _, update := range updates {
		if update.Delete {
			c.Removed = append(c.Removed, update.Text(namespace))
		} else {
			c.Added = append(c.Added, update.Text(namespace))
		}
	}
	return c
}

// Lines lists the removed tuples after a minus, and then the added ones after a plus.
func (c TupleChanges) Lines() (lines []string) {
	for _, tuple := range c.Removed {
		lines = append(lines, "- "+tuple)
	}
	for _, tuple := range c.Added {
		lines = append(lines, "+ "+tuple)
	}
	return lines
}
