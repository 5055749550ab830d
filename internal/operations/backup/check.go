package backup

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/archive"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/scratch"
	"github.com/relsync/relsync/internal/stores/snapshot"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// logKind is what a restore can find in NATS, and go on with.
type logKind uint8

const (
	noLog logKind = iota
	// emptyLog has no event in it. A worker that started before the restore makes one.
	emptyLog
	// resumedLog is what an earlier run of the same restore made.
	resumedLog
)

// foundLog is the log that NATS has before a restore.
type foundLog struct {
	kind logKind
	id   string
	// policy is the digest of an empty log's policy, if it has one.
	policy string
}

// PrepareRestore reads a whole backup, and checks that restoring it would lose nothing. It writes
// nothing. Of the options, Files are the operator's own policy.
func PrepareRestore(
	ctx context.Context, config deployment.Config, file io.ReadSeeker, options wholestate.Options,
) (*Restore, error) {
	header, err := readChecked(file)
	if err != nil {
		return nil, fmt.Errorf("the file is no backup: %w", err)
	}
	policy, err := policylog.Decode(header.Policy)
	if err != nil {
		return nil, err
	}
	config.SpiceDB = config.SpiceDB.Under(policy.Policy)
	config.Memory.Claim(policy)
	if namespace := config.SpiceDB.Namespace(); header.Namespace != namespace {
		return nil, fmt.Errorf("the backup is of namespace %s, not %s; pass --namespace",
			text.Quote(header.Namespace), namespace)
	}

	r := &Restore{Info: infoAt(header.Checkpoint), config: config, file: file, at: header.Checkpoint, policy: policy}
	r.Alarms = header.Alarms
	r.found, err = r.findLog(ctx)
	if err != nil {
		return nil, err
	}
	cursor, err := r.config.SpiceDB.ReadCursor(ctx, "", 0)
	if err != nil {
		return nil, err
	}
	r.Ahead = r.howAhead(ctx, cursor)
	r.ReplacedPolicy = r.findOtherPolicy(cursor, options.Files)
	if r.Ahead != "" {
		return r, nil
	}
	return r, r.listWidening(ctx, options)
}

// findOtherPolicy looks for any sign that the backup's policy is not the one that should be in force.
func (r *Restore) findOtherPolicy(cursor spicedb.Cursor, files *policylog.Version) string {
	if r.found.kind == resumedLog {
		// The first run has looked, and has marked the log.
		return ""
	}
	digests := []string{r.found.policy}
	if cursor.Time > r.at.Time {
		_, digest := deployment.ParseCursorPolicy(cursor.Policy)
		digests = append(digests, digest)
	}
	if files != nil {
		digests = append(digests, files.Digest)
	}
	for _, digest := range digests {
		if digest != "" && digest != r.policy.Digest {
			return digest
		}
	}
	return ""
}

// listWidening compares the backup with SpiceDB.
func (r *Restore) listWidening(ctx context.Context, options wholestate.Options) error {
	size, err := r.file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	if _, err := r.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	// A backup is compressed, so its state is several times as large.
	const smallBackup = 4 << 20
	place := scratch.InMemory
	if size > smallBackup {
		place = scratch.OnDisk
	}
	db, err := scratch.Open(place)
	if err != nil {
		return err
	}
	defer db.Close()

	backedUp, err := (&archive.Archive{Scratch: db, Progress: options.Progress}).ReadBackup(r.file)
	if err != nil {
		return err
	}
	stored := deployment.NewSchema(r.config.SpiceDB, r.config.Memory)
	r.Permissions, err = stored.WidenedByMend(ctx, r.policy)
	if err != nil {
		return err
	}
	view, err := stored.TakeView(ctx, 0)
	if err != nil {
		return err
	}
	comparer := compare.Comparer{Namespace: r.config.SpiceDB.Namespace(), Scratch: db, Progress: options.Progress}
	drift, err := comparer.WithSpiceDB(ctx, backedUp, view, compare.OwnTuples)
	if err != nil {
		return err
	}
	return drift.EachWidening(func(update tuple.Update) { r.Add(update, comparer.Namespace) })
}

func readChecked(file io.Reader) (snapshot.Header, error) {
	stored, err := snapshot.NewReader(file)
	if err != nil {
		return snapshot.Header{}, err
	}
	return stored.Header, stored.Check()
}

// findLog fails if NATS has a log with events that the restore would lose.
func (r *Restore) findLog(ctx context.Context) (foundLog, error) {
	d, err := r.openReadOnly(ctx)
	if errors.Is(err, eventlog.ErrNoLog) {
		return foundLog{kind: noLog}, nil
	}
	if err != nil {
		return foundLog{}, err
	}
	// If this log has a policy, SpiceDB has its cursor under that policy's naming.
	r.config.SpiceDB = d.SpiceDB
	state, err := d.Log.State(ctx)
	if err != nil {
		return foundLog{}, err
	}
	if state.ResumedAt == r.at.Position {
		return foundLog{kind: resumedLog, id: state.ID}, nil
	}
	counts, err := d.Log.Subjects(ctx, d.Log.Subject("*"))
	if err != nil {
		return foundLog{}, err
	}
	policyEntries := counts[d.Log.Subject(eventlog.Policy)] + counts[d.Log.Subject(eventlog.PolicyPart)]
	if policyEntries < state.Last {
		return foundLog{}, fmt.Errorf("NATS already has a log %s, up to sequence %d, "+
			"and a restore would lose its events; restore into an empty NATS", d.Name, state.Last)
	}
	found := foundLog{kind: emptyLog, id: state.ID}
	newest, err := d.Policies.Newest(ctx)
	if newest != nil {
		found.policy = newest.Digest
	}
	return found, err
}

// howAhead says what SpiceDB has seen that the backup has not, or nothing.
func (r *Restore) howAhead(ctx context.Context, cursor spicedb.Cursor) string {
	switch {
	case !cursor.Exists():
		return ""
	case r.found.kind == emptyLog && cursor.Log == r.found.id:
		return ""
	case cursor.Log != r.at.Log:
		return "SpiceDB holds the result of another log"
	case r.isInResumedLog(ctx, cursor):
		return ""
	case cursor.Sequence > r.at.Sequence:
		return fmt.Sprintf("SpiceDB is at sequence %d, and the backup ends at %d", cursor.Sequence, r.at.Sequence)
	case cursor.Time > r.at.Time:
		// An older backup was restored in between, and the log went on from there with other events.
		return "SpiceDB has applied events that came after the backup was taken"
	}
	return ""
}

// isInResumedLog reports whether a cursor is in the log that an earlier run of this restore made.
func (r *Restore) isInResumedLog(ctx context.Context, cursor spicedb.Cursor) bool {
	if r.found.kind != resumedLog {
		return false
	}
	d, err := r.openReadOnly(ctx)
	if err != nil {
		return false
	}
	return d.Log.Continues(ctx, deployment.PositionOf(cursor)) == nil
}

func (r *Restore) openReadOnly(ctx context.Context) (*deployment.Deployment, error) {
	config := r.config
	config.ReadOnly = true
	return deployment.Open(ctx, config)
}
