// Package deployment opens everything that one relsync keeps in NATS and SpiceDB.
//
// A Deployment only opens and holds. Each job that needs more than one store has a small value of
// its own, such as Progress or Schema, so that a function can take just the ones that it uses.
package deployment

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Config is what a deployment is opened from.
type Config struct {
	JS jetstream.JetStream
	// Link, if set, gives each opening its present connection in place of JS.
	Link *Link
	// SpiceDB may be nil for a command that only appends. Its naming counts only while the log has
	// no policy, so it should be that of the process's own files.
	SpiceDB *spicedb.Client
	Log     eventlog.Config
	// ReadOnly creates and changes nothing. A missing log is then an error, and any other missing
	// store reads as empty.
	ReadOnly bool
	// Memory, if set, is shared by all the openings of one process.
	Memory *policylog.Memory
}

// Deployment is a set of open stores. It is safe for concurrent use.
type Deployment struct {
	Name string
	// SpiceDB has the naming of the log's policy, if the log had one when it was opened.
	SpiceDB *spicedb.Client
	Log     *eventlog.Log
	Ledger  *ledger.Ledger
	Journal *ledger.Journal
	Letters *deadletter.Store
	Lease   *lease.Lease
	Sizes   Sizes

	Snapshots     Snapshots
	Positions     PositionReader
	Policies      Policies
	Schema        Schema
	Monitor       Monitor
	Announcements Announcements
	RollCall      RollCall

	config Config
	// namingIsFinal says that SpiceDB has its naming from the log's policy, whose kind never changes.
	namingIsFinal bool
}

// JetStream returns a JetStream context with the limits that relsync relies on. The domain may be
// empty.
func JetStream(conn *nats.Conn, domain string) (jetstream.JetStream, error) {
	options := []jetstream.JetStreamOpt{
		jetstream.WithPublishAsyncMaxPending(1 << 14),
		jetstream.WithPublishAsyncTimeout(2 * stream.Timeout),
	}
	var js jetstream.JetStream
	var err error
	if domain == "" {
		js, err = jetstream.New(conn, options...)
	} else {
		js, err = jetstream.NewWithDomain(conn, domain, options...)
	}
	if err != nil {
		return nil, err
	}
	return stream.RememberDenials(js), nil
}

// Open opens the stores, and creates those that are missing.
func Open(ctx context.Context, config Config) (*Deployment, error) {
	if config.Link != nil {
		config.JS = config.Link.JetStream()
	}
	if conn := config.JS.Conn(); !conn.IsConnected() {
		return nil, fmt.Errorf("NATS is unreachable: %w", errors.Join(conn.LastError(), nats.ErrDisconnected))
	}
	if config.Memory == nil {
		config.Memory = new(policylog.Memory)
	}
	d := &Deployment{Name: config.Log.Name, SpiceDB: config.SpiceDB, config: config}
	if err := d.openStores(ctx); err != nil {
		return nil, err
	}
	d.assemble()
	if d.SpiceDB == nil {
		return d, nil
	}
	newest, err := d.Policies.Newest(ctx)
	if err != nil {
		return nil, err
	}
	return d.Under(newest), nil
}

func (d *Deployment) openStores(ctx context.Context) (err error) {
	js := d.config.JS
	d.Log, err = eventlog.Open(ctx, js, d.config.Log, stream.OpenOptions{ReadOnly: d.config.ReadOnly})
	if err != nil {
		return err
	}
	d.Sizes = sizesFor(d.Log.MaxBytes())
	d.Ledger, err = ledger.Open(ctx, js, d.Name, d.options(d.Sizes.Ledger))
	if err != nil {
		return err
	}
	d.Journal, err = ledger.OpenJournal(ctx, js, d.Name, d.options(d.Sizes.Journal))
	if err != nil {
		return err
	}
	d.Letters, err = deadletter.Open(ctx, js, d.Name, d.options(d.Sizes.Letters))
	if err != nil {
		return err
	}
	d.Lease, err = lease.Open(ctx, js, d.Name, d.options(d.Sizes.Lease))
	return err
}

// options says how to open a store beside the log. It takes after the log, so that it comes out
// the same whichever command happens to create it.
func (d *Deployment) options(maxBytes int64) stream.OpenOptions {
	return stream.OpenOptions{ReadOnly: d.config.ReadOnly, Replicas: d.Log.Replicas(), MaxBytes: maxBytes}
}

// assemble gives each job the stores that it uses.
func (d *Deployment) assemble() {
	d.Snapshots = Snapshots{
		Store: snapshot.Store{JS: d.config.JS, Deployment: d.Name, Options: d.options(d.Sizes.Snapshots)},
		log:   d.Log,
	}
	d.Positions = PositionReader{
		name:      d.Name,
		log:       d.Log,
		ledger:    d.Ledger,
		journal:   d.Journal,
		snapshots: d.Snapshots,
		spiceDB:   d.SpiceDB,
	}
	d.Policies = Policies{
		Store:     &policylog.Store{Log: d.Log, Memory: d.config.Memory},
		ledger:    d.Ledger,
		snapshots: d.Snapshots,
		progress:  d.Positions,
		spiceDB:   d.SpiceDB,
	}
	d.Policies.Kept = d.Policies.kept
	d.Schema = Schema{client: d.SpiceDB, memory: d.config.Memory, newest: d.Policies.Newest, positions: &d.Positions}
	d.Monitor = Monitor{
		name:      d.Name,
		log:       d.Log,
		ledger:    d.Ledger,
		lease:     d.Lease,
		snapshots: d.Snapshots,
		policies:  d.Policies.Store,
		progress:  d.Positions,
	}
	d.Announcements = Announcements{
		subject: announcementSubject(d.Name),
		log:     d.Log,
		ledger:  d.Ledger,
		letters: d.Letters,
		spiceDB: d.SpiceDB,
	}
	d.RollCall = newRollCall(d.config.JS.Conn(), d.Name)
}

// Under returns the same stores, with SpiceDB under the naming of a policy from the log. Given
// nil, it returns d.
//
// All of a log's policies are of one kind. So this matters only to a caller that may have opened
// the deployment before the first policy came.
func (d *Deployment) Under(logged *policylog.Version) *Deployment {
	if logged == nil {
		return d
	}
	renamed := *d
	renamed.SpiceDB = d.SpiceDB.Under(logged.Policy)
	renamed.namingIsFinal = true
	renamed.assemble()
	return &renamed
}

// Complete reports whether opening the deployment again would find nothing more. It would if a
// store was missing, as one can be for a read-only opening, if the log had no policy yet, or if the
// connection has been closed.
func (d *Deployment) Complete() bool {
	return d.namingIsFinal && !d.Ledger.Absent() && !d.Letters.Absent && !d.Lease.Absent() && !d.isClosed()
}

func (d *Deployment) isClosed() bool { return d.config.JS.Conn().IsClosed() }

// Completed returns the deployment with whatever has been made since it was opened. If it cannot
// be opened again, it returns d.
func (d *Deployment) Completed(ctx context.Context) *Deployment {
	if d.Complete() {
		return d
	}
	reopened, err := Open(ctx, d.config)
	if err != nil {
		return d
	}
	return reopened
}
