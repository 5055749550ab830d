// Package deployment opens everything that one relsync keeps in NATS and
// SpiceDB, and answers how far it has got.
package deployment

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/eventlog"
	"github.com/relsync/relsync/internal/lease"
	"github.com/relsync/relsync/internal/ledger"
	"github.com/relsync/relsync/internal/schema"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/translator"
)

// Config is what a deployment is opened from. Commands that only append or
// report need no Policy, and those that only append need no SpiceDB.
type Config struct {
	JS      jetstream.JetStream
	SpiceDB *spicedb.Client
	Policy  *policy.Policy
	Log     eventlog.Config
}

// Deployment is a set of open stores. It is safe for concurrent use.
type Deployment struct {
	Name       string
	SpiceDB    *spicedb.Client
	Policy     *policy.Policy
	Translator *translator.Translator
	Log        *eventlog.Log
	Ledger     *ledger.Ledger
	Journal    *ledger.Journal
	Letters    *deadletter.Store
	Lease      *lease.Lease
}

// JetStream returns a JetStream context with the limits that relsync relies on.
func JetStream(conn *nats.Conn) (jetstream.JetStream, error) {
	return jetstream.New(conn, jetstream.WithPublishAsyncMaxPending(1<<14), jetstream.WithPublishAsyncTimeout(2*stream.Timeout))
}

// Open opens the stores, and creates those that are missing.
func Open(ctx context.Context, config Config) (*Deployment, error) {
	js, name := config.JS, config.Log.Name
	if conn := js.Conn(); !conn.IsConnected() {
		return nil, fmt.Errorf("NATS is unreachable: %w", errors.Join(conn.LastError(), nats.ErrDisconnected))
	}
	d := &Deployment{Name: name, SpiceDB: config.SpiceDB, Policy: config.Policy, Translator: translator.New(config.Policy)}
	var err error
	if d.Log, err = eventlog.Open(ctx, js, config.Log); err != nil {
		return nil, err
	}
	// The other stores follow the log, whichever command happens to create them.
	replicas := d.Log.Replicas()
	if d.Ledger, err = ledger.Open(ctx, js, name, replicas); err != nil {
		return nil, err
	}
	if d.Journal, err = ledger.OpenJournal(ctx, js, name, replicas); err != nil {
		return nil, err
	}
	if d.Letters, err = deadletter.Open(ctx, js, name, replicas); err != nil {
		return nil, err
	}
	if d.Lease, err = lease.Open(ctx, js, name, replicas); err != nil {
		return nil, err
	}
	return d, nil
}

// EnsureSchema applies the policy's schema to an empty SpiceDB. Otherwise it
// only checks that nothing is missing, and returns the other differences.
func (d *Deployment) EnsureSchema(ctx context.Context) ([]schema.Change, error) {
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	namespace := d.SpiceDB.Namespace()
	wanted := d.Policy.Schema(namespace)
	stored, _, err := d.SpiceDB.ReadSchema(ctx)
	if err != nil {
		return nil, err
	}
	if stored == "" {
		return nil, d.SpiceDB.WriteSchema(ctx, wanted)
	}
	changes := schema.Parse(stored).Diff(namespace, schema.Parse(wanted))
	var missing []string
	for _, change := range changes {
		if change.Action == schema.Add {
			missing = append(missing, change.What())
		}
	}
	const shown = 10
	if len(missing) > shown {
		missing = append(missing[:shown], fmt.Sprintf("and %d more", len(missing)-shown))
	}
	if len(missing) > 0 {
		return nil, fmt.Errorf("%w: it is missing %s; run relsync schema", spicedb.ErrSchema, strings.Join(missing, ", "))
	}
	return changes, nil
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
	return w, err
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

// CheckLog checks that the log goes on from the furthest position applied.
func (d *Deployment) CheckLog(ctx context.Context, w Where) error {
	from := w.Furthest()
	if from.Log == "" {
		state, err := d.Log.State(ctx)
		if err != nil {
			return err
		}
		from.Log = state.ID
	}
	return d.Log.Continues(ctx, from)
}
