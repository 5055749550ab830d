// Package deployment opens everything that one relsync keeps in NATS and
// SpiceDB, and answers how far it has got.
package deployment

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Config is what a deployment is opened from. Commands that only append need no SpiceDB.
type Config struct {
	JS      jetstream.JetStream
	SpiceDB *spicedb.Client
	Log     eventlog.Config
	// ReadOnly creates and changes nothing. A missing log is then an error, and any other missing store reads as empty.
	ReadOnly bool
	// Compiled, if set, keeps the last policy that was read, from one opening to the next.
	Compiled *atomic.Pointer[policylog.Version]
}

// Deployment is a set of open stores. It is safe for concurrent use.
type Deployment struct {
	Name      string
	SpiceDB   *spicedb.Client
	Log       *eventlog.Log
	Policies  *policylog.Store
	Ledger    *ledger.Ledger
	Journal   *ledger.Journal
	Letters   *deadletter.Store
	Lease     *lease.Lease
	Snapshots snapshot.Store
	Sizes     Sizes

	whole  bool
	config Config
}

// JetStream returns a JetStream context with the limits that relsync relies on. The domain may be empty.
func JetStream(conn *nats.Conn, domain string) (jetstream.JetStream, error) {
	options := []jetstream.JetStreamOpt{jetstream.WithPublishAsyncMaxPending(1 << 14), jetstream.WithPublishAsyncTimeout(2 * stream.Timeout)}
	if domain != "" {
		return jetstream.NewWithDomain(conn, domain, options...)
	}
	return jetstream.New(conn, options...)
}

// Open opens the stores, and creates those that are missing.
func Open(ctx context.Context, config Config) (*Deployment, error) {
	js, name := config.JS, config.Log.Name
	if conn := js.Conn(); !conn.IsConnected() {
		return nil, fmt.Errorf("NATS is unreachable: %w", errors.Join(conn.LastError(), nats.ErrDisconnected))
	}
	d, how := &Deployment{Name: name, SpiceDB: config.SpiceDB, config: config}, stream.OpenOptions{ReadOnly: config.ReadOnly}
	var err error
	if d.Log, err = eventlog.Open(ctx, js, config.Log, how); err != nil {
		return nil, err
	}
	// The other stores follow the log, whichever command happens to create them.
	d.Sizes = sizesFor(d.Log.MaxBytes())
	sized := func(bytes int64) stream.OpenOptions {
		return stream.OpenOptions{ReadOnly: config.ReadOnly, Replicas: d.Log.Replicas(), MaxBytes: bytes}
	}
	if d.Ledger, err = ledger.Open(ctx, js, name, sized(d.Sizes.Ledger)); err != nil {
		return nil, err
	}
	if d.Journal, err = ledger.OpenJournal(ctx, js, name, sized(d.Sizes.Journal)); err != nil {
		return nil, err
	}
	if d.Letters, err = deadletter.Open(ctx, js, name, sized(d.Sizes.Letters)); err != nil {
		return nil, err
	}
	if d.Lease, err = lease.Open(ctx, js, name, sized(d.Sizes.Lease)); err != nil {
		return nil, err
	}
	d.whole = !d.Ledger.Absent() && !d.Letters.Absent && !d.Lease.Absent()
	d.Snapshots = snapshot.Store{JS: js, Deployment: name, Options: sized(d.Sizes.Snapshots)}
	d.Policies = &policylog.Store{Log: d.Log, Kept: d.keptPolicy, Cache: cmp.Or(config.Compiled, new(atomic.Pointer[policylog.Version]))}
	if d.SpiceDB == nil {
		return d, nil
	}
	// The kind of policy says under which names SpiceDB has the cursor and the tuples.
	d.Policies.OnNewest = func(v *policylog.Version) { d.SpiceDB.Serve(v.Scope()) }
	if _, err := d.Policies.Newest(ctx); err != nil {
		return nil, err
	}
	return d, nil
}

// Whole is false for a deployment that was opened read-only before all its stores were there.
func (d *Deployment) Whole() bool { return d.whole }

// Completed returns the deployment with the stores that have been made since it was opened.
func (d *Deployment) Completed(ctx context.Context) *Deployment {
	if !d.whole {
		if again, err := Open(ctx, d.config); err == nil {
			return again
		}
	}
	return d
}

// Stepper returns what folds this deployment's messages.
func (d *Deployment) Stepper() fold.Stepper {
	return fold.Stepper{Log: d.Log, Namespace: d.SpiceDB.Namespace()}
}

// Live returns the state in the ledger and SpiceDB, no older than a checkpoint.
func (d *Deployment) Live(ctx context.Context, since ledger.Checkpoint) *fold.Live {
	return fold.NewLive(ctx, d.Ledger, d.SpiceDB, since.Revision)
}

// Where is how far SpiceDB and the ledger have got.
type Where struct {
	Cursor     spicedb.Cursor
	Checkpoint ledger.Checkpoint
}

// Where reads the checkpoint and then the cursor, so the cursor is behind only if SpiceDB went back.
func (d *Deployment) Where(ctx context.Context) (w Where, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*stream.Timeout)
	defer cancel()
	if w.Checkpoint, err = d.Ledger.Checkpoint(ctx); err == nil {
		w.Cursor, err = d.SpiceDB.ReadCursor(ctx, "", w.Checkpoint.Step)
	}
	if err == nil && w.Checkpoint.Exists() && !w.Cursor.Exists() {
		err = d.checkNamespace(ctx, w.Checkpoint.Log)
	}
	return w, err
}

// checkNamespace tells a wrong namespace from a SpiceDB that was emptied.
func (d *Deployment) checkNamespace(ctx context.Context, log string) error {
	other, err := d.SpiceDB.NamespaceOf(ctx, log)
	if other != "" && other != d.SpiceDB.Namespace() {
		if d.SpiceDB.Namespace() == "" {
			return ErrOtherKind
		}
		return fmt.Errorf("%w: deployment %s keeps its tuples in namespace %s, not %s; check --namespace", eventlog.ErrSetup, d.Name, other, d.SpiceDB.Namespace())
	}
	return err
}

// NoteWrites makes SpiceDB's client read at least as fresh as the last write that the ledger knows of.
func (d *Deployment) NoteWrites(ctx context.Context) error {
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	d.SpiceDB.NoteWrite(checkpoint.Step, "")
	return err
}

// PositionOf returns the place in the log that a cursor names.
func PositionOf(cursor spicedb.Cursor) eventlog.Position {
	return eventlog.Position{Log: cursor.Log, Sequence: cursor.Sequence, Time: cursor.Time}
}

// Furthest returns the last position that is known to have been applied.
func (w Where) Furthest() eventlog.Position {
	if w.Checkpoint.Exists() && (!w.Cursor.Exists() || w.Cursor.Log != w.Checkpoint.Log || w.Cursor.Sequence < w.Checkpoint.Sequence) && !w.replayed() {
		return w.Checkpoint.Position
	}
	return PositionOf(w.Cursor)
}

// replayed reports that a replay has finished with SpiceDB and not yet with the ledger.
func (w Where) replayed() bool {
	return w.Checkpoint.Rebuilding && w.Cursor.Phase == spicedb.Settled && w.Cursor.Step > w.Checkpoint.Step
}

// CheckLog checks that the log goes on from the furthest position applied, or from a snapshot after that.
func (d *Deployment) CheckLog(ctx context.Context, w Where) error {
	from := w.Furthest()
	if from.Log == "" {
		state, err := d.Log.State(ctx)
		if err != nil {
			return err
		}
		from.Log = state.ID
	}
	err := d.Log.Continues(ctx, from)
	if errors.Is(err, eventlog.ErrCut) {
		if covering, _ := d.UsableSnapshots(ctx); len(covering) > 0 {
			return nil
		}
		// A worker may have died while it copied a batch to the ledger. The rebuild finds out whether it did.
		if from == w.Checkpoint.Position {
			batches, _ := d.Journal.After(ctx, w.Checkpoint)
			if slices.ContainsFunc(batches, func(b *ledger.Batch) bool { return d.Log.Continues(ctx, b.Checkpoint.Position) == nil }) {
				return nil
			}
		}
	}
	return err
}

// UsableSnapshots returns the snapshots from which the log is whole, newest first.
func (d *Deployment) UsableSnapshots(ctx context.Context) ([]snapshot.Info, error) {
	infos, err := d.OwnSnapshots(ctx)
	_, lost, holeErr := d.Log.NewestGap(ctx)
	return slices.DeleteFunc(infos, func(info snapshot.Info) bool { return info.Sequence < lost }), cmp.Or(err, holeErr)
}

// OwnSnapshots returns the snapshots that are of this very log, newest first.
func (d *Deployment) OwnSnapshots(ctx context.Context) (own []snapshot.Info, err error) {
	infos, err := d.Snapshots.List(ctx)
	for _, info := range infos {
		switch err := d.Log.Continues(ctx, info.Position); {
		case err == nil, errors.Is(err, eventlog.ErrCut):
			own = append(own, info)
		case !errors.Is(err, eventlog.ErrRecreated):
			return nil, err
		}
	}
	return own, err
}
