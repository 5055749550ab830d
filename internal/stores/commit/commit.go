// Package commit makes batches durable, in an order that survives a crash at any point.
//
// A batch changes tuples in SpiceDB and records in NATS, and no transaction spans the two. So it
// is written in four steps, of which the second decides whether it has happened:
//
//  1. The journal gets an entry with the batch's records and its checkpoint.
//  2. SpiceDB gets the tuples, and in the same transaction a cursor that names that entry.
//  3. The ledger gets the records, and the bucket of dead letters gets the letters among them.
//  4. The ledger gets the checkpoint.
//
// The worker takes the first two steps, and Owner.Settle takes the others. Every writer begins
// with Take, which finishes the work of the writer before, wherever that one crashed:
//
//   - Before or after step 1. The cursor does not name the entry, so the entry is ignored and the
//     events are folded again.
//   - During step 2. A transaction is whole or absent, and the cursor says which. Only an event
//     that is too large for one transaction can be half written. The cursor then has the phase
//     InPieces and the entry has the tuples, so Take writes them all again.
//   - After step 2. The cursor is ahead of the checkpoint, and Take copies the entries between them
//     into the ledger. Folding the events again would go wrong, because SpiceDB no longer shows the
//     other writers' tuples that they removed.
//   - During or after step 3. Some records are new, but the checkpoint is not. Take does the same,
//     and writes every record of those entries whether or not it is there.
//   - After step 4. Nothing is left to do.
//
// The writer before may also be alive, and only slow. It cannot write to SpiceDB, because each write
// requires the cursor that Take has replaced. It cannot write to the ledger for long, because each
// write is a compare-and-swap on a revision that Take moves on. See take.go. Where that is not
// enough, its write is noticed and never counts. See ledger.ErrStrayWrite.
//
// No crash leaves the stores further apart than that. If they are, Take reports a Divergence, and
// its caller rebuilds the state from the log.
package commit

import (
	"crypto/rand"
	"time"

	"github.com/relsync/relsync/internal/core/schema"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Stores are what an Owner reads and writes.
type Stores struct {
	SpiceDB *spicedb.Client
	Log     *eventlog.Log
	Ledger  *ledger.Ledger
	Letters *deadletter.Store
	Journal *ledger.Journal
	// JournalLimit is how many bytes the journal may hold, or 0 if it has no limit.
	JournalLimit int64
	// Announce tells those who wait for a message how far the log has been applied.
	Announce func(deployment.Announcement)
}

// StoresOf picks them out of a deployment.
func StoresOf(d *deployment.Deployment) Stores {
	return Stores{
		SpiceDB:      d.SpiceDB,
		Log:          d.Log,
		Ledger:       d.Ledger,
		Letters:      d.Letters,
		Journal:      d.Journal,
		JournalLimit: d.Sizes.Journal,
		Announce:     d.Announcements.Announce,
	}
}

// Owner is the right to write, which lasts until someone else calls Take.
type Owner struct {
	// Writer belongs to the goroutine that writes SpiceDB.
	Writer *spicedb.Writer
	// Checkpoint belongs to the goroutine that writes the ledger.
	Checkpoint ledger.Checkpoint
	// Divergence must be Consistent before a batch is written.
	Divergence Divergence

	stores Stores
	// checked is the revision up to which the ledger has no stray write. It goes with the Checkpoint.
	checked uint64
	// schema is SpiceDB's schema, and newest the log's newest policy, when the cursor was taken.
	schema  schema.Schema
	newest  *policylog.Version
	omitted omissions
}

// NewBatchID returns a name for a journal entry.
func NewBatchID() string { return rand.Text()[:16] }

// CursorAt returns the cursor that goes with a checkpoint.
func CursorAt(c ledger.Checkpoint) spicedb.Cursor {
	return spicedb.Cursor{
		Log:      c.Log,
		Sequence: c.Sequence,
		Time:     c.Time,
		Batch:    c.Batch,
		Phase:    spicedb.Committed,
		Policy:   deployment.CursorPolicy(c.Policy),
	}
}

// Writable filters, in place, updates that were made under some policy. A backlog can be under an
// earlier policy than SpiceDB's schema is, and would be stuck on a tuple that the schema has lost.
// So an add is dropped if neither that schema nor the newest policy allows it. See becomesDelete for the exception.
func (o *Owner) Writable(under policylog.Ref, updates []tuple.Update) []tuple.Update {
	if under.Sequence >= o.newest.Sequence {
		return updates
	}
	namespace := o.stores.SpiceDB.Namespace()
	writable := updates[:0]
	for _, u := range updates {
		switch {
		case !o.addsOutsideNewestPolicy(u) || o.schema.Takes(namespace, u.Tuple):
			writable = append(writable, u)
		case o.becomesDelete(u.Tuple):
			writable = append(writable, tuple.Update{Tuple: u.Key(), Delete: true})
		}
	}
	return writable
}

// becomesDelete reports whether an add that cannot be written must delete its tuple instead. The add may
// have put a caveat or an expiry on a grant that is there, and that grant would otherwise stay for ever.
func (o *Owner) becomesDelete(t tuple.Tuple) bool {
	onlyConditionIsRefused := o.schema.Allows(o.stores.SpiceDB.Namespace(), t)
	if !onlyConditionIsRefused {
		return false
	}
	// To delete what may be a ban would widen access, unless the add itself says that the ban is over.
	hasEnded := t.Condition.Expired(time.Now())
	return hasEnded || o.directionOf(t) == zed.Widens
}

func (o *Owner) addsOutsideNewestPolicy(u tuple.Update) bool {
	return !u.Delete && !o.newest.Policy.AllowsTuple(u.Tuple)
}
