package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Backup describes a backup.
type Backup struct {
	Sequence    uint64    `json:"sequence"`
	Time        time.Time `json:"time"`
	Policy      string    `json:"policy"`
	DeadLetters int       `json:"dead_letters"`
}

func backupAt(c ledger.Checkpoint) Backup {
	return Backup{c.Sequence, time.Unix(0, c.Time).UTC(), c.Policy.Digest, c.DeadLetters}
}

// WriteBackup writes the state at the end of the log, so events that no worker has applied yet are in it.
func WriteBackup(ctx context.Context, d *deployment.Deployment, out func() (io.Writer, error), options Options) (b Backup, err error) {
	err = closing(with(ctx, d, options, func(r *Replay) error {
		if err := cmp.Or(r.loadApplied(ctx), r.CatchUp(ctx, End)); err != nil {
			return err
		}
		file, err := out()
		if b = backupAt(r.At); err == nil {
			_, err = r.encode(file, r.State)
		}
		return err
	}))
	return b, err
}

// Restore is a backup that has been checked, and the servers that it is to go to.
type Restore struct {
	Backup
	// Ahead says how SpiceDB has seen what the backup has not, or is empty. SpiceDB is then left as it is.
	Ahead string `json:"ahead,omitempty"`

	config deployment.Config
	file   io.ReadSeeker
	at     ledger.Checkpoint
	policy *policylog.Version
	// replaces says that there is a log with no event in it, as a worker that started first has made.
	replaces bool
}

// PrepareRestore reads a whole backup, and checks that restoring it would lose nothing. It writes nothing.
func PrepareRestore(ctx context.Context, config deployment.Config, file io.ReadSeeker) (*Restore, error) {
	stored, err := snapshot.NewReader(file)
	if err == nil {
		err = stored.Check()
	}
	if err != nil {
		return nil, fmt.Errorf("the file is no backup: %w", err)
	}
	r := &Restore{Backup: backupAt(stored.Checkpoint), config: config, file: file, at: stored.Checkpoint}
	if r.policy, err = policylog.Decode(stored.Policy); err != nil {
		return nil, err
	}
	r.config.SpiceDB = config.SpiceDB.Under(r.policy.Policy)
	r.config.Memory.Claim(r.policy)
	if namespace := r.config.SpiceDB.Namespace(); stored.Namespace != namespace {
		return nil, fmt.Errorf("the backup is of namespace %s, not %s; pass --namespace", text.Quote(stored.Namespace), namespace)
	}
	present, err := r.checkLog(ctx)
	if err != nil {
		return nil, err
	}
	switch cursor, err := r.config.SpiceDB.ReadCursor(ctx, "", 0); {
	case err != nil:
		return nil, err
	case !cursor.Exists(), cursor.Log == present.ID && r.replaces:
	case cursor.Log != r.at.Log:
		r.Ahead = "SpiceDB holds the result of another log"
	case cursor.Sequence > r.at.Sequence && !r.continues(ctx, cursor):
		r.Ahead = fmt.Sprintf("SpiceDB is at sequence %d, and the backup ends at %d", cursor.Sequence, r.at.Sequence)
	}
	return r, nil
}

func (r *Restore) look(ctx context.Context) (*deployment.Deployment, error) {
	config := r.config
	config.ReadOnly = true
	return deployment.Open(ctx, config)
}

// continues reports whether a cursor is in the log that an earlier run of this restore made.
func (r *Restore) continues(ctx context.Context, cursor spicedb.Cursor) bool {
	d, err := r.look(ctx)
	return err == nil && d.Log.Continues(ctx, deployment.PositionOf(cursor)) == nil
}

// checkLog accepts no log, one with no event, and the one that an earlier run of this restore made.
func (r *Restore) checkLog(ctx context.Context) (state eventlog.State, err error) {
	d, err := r.look(ctx)
	if errors.Is(err, eventlog.ErrNoLog) {
		return state, nil
	} else if err == nil {
		// If this log has a policy, SpiceDB has its cursor under that policy's naming.
		r.config.SpiceDB = d.SpiceDB
		state, err = d.Log.State(ctx)
	}
	if err != nil || state.Resumed == r.at.String() {
		return state, err
	}
	own, err := d.Log.Subjects(ctx, d.Log.Subject("*"))
	if r.replaces = true; err == nil && own[d.Log.Subject(eventlog.Policy)]+own[d.Log.Subject(eventlog.PolicyPart)] < state.Last {
		err = fmt.Errorf("NATS already has a log %s, up to sequence %d, and a restore would lose its events; restore into an empty NATS", d.Name, state.Last)
	}
	return state, err
}

// Run makes a log that goes on from the backup, and stores the backup as its snapshot. From there
// on it is an ordinary rebuild, so a worker can finish it, and it can be run again.
func (r *Restore) Run(ctx context.Context, by string, options Options) error {
	if r.replaces {
		if _, err := r.checkLog(ctx); err != nil {
			return err
		}
		// The ledger goes first, because beside a missing log it would pass for that of a recreated one.
		for _, name := range []string{"KV_" + r.config.Log.Name + "_LEDGER", r.config.Log.Name} {
			if err := r.config.JS.DeleteStream(ctx, name); err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
				return err
			}
		}
	}
	config := r.config
	config.Log.Resume = &r.at.Progress
	d, err := deployment.Open(ctx, config)
	if err != nil {
		return err
	}
	if state, err := d.Log.State(ctx); err != nil || state.Resumed != r.at.String() {
		return cmp.Or(err, errors.New("another process made a new log meanwhile; stop the workers, and try again"))
	}
	if _, err := r.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	info, err := d.Snapshots.Put(ctx, r.at.Position, func(out io.Writer) error {
		_, err := io.Copy(out, r.file)
		return err
	})
	if err == nil {
		err = d.Snapshots.Read(ctx, info, (*snapshot.Reader).Check)
	}
	if err != nil || r.Ahead != "" {
		return err
	}
	newest, err := d.Policies.Newest(ctx)
	if err == nil {
		d = d.Under(newest)
		err = d.Schema.Write(ctx, cmp.Or(newest, r.policy).Policy, deployment.Between)
	}
	if err != nil {
		return err
	}
	plan, err := Prepare(ctx, d, Request{Options: options, By: by})
	if err != nil {
		return err
	}
	defer plan.Close()
	if err := plan.Write(ctx); err != nil {
		return err
	}
	return d.Schema.Write(ctx, plan.Policy.Policy, deployment.Keeping)
}
