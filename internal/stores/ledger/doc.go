// Package ledger stores the state: every record, page and dead letter, as of a Checkpoint. The
// worker reads it to decide what an event changes. It can be rebuilt from a snapshot and the log.
//
// # Why there is a journal
//
// A batch of events changes both SpiceDB and the ledger, and no transaction spans the two. So the
// worker takes three steps:
//
//  1. It writes to the Journal what the batch will change in the ledger, under a new batch ID.
//  2. It commits the tuples to SpiceDB, together with a cursor that holds that ID. This is the
//     moment at which the batch counts.
//  3. It copies the changes into the ledger, and then moves the checkpoint.
//
// After a crash between steps 2 and 3, the next worker finishes step 3 from the journal. It could
// not work the changes out again from the events, because the policy may have changed, and because
// SpiceDB no longer shows the tuples of other writers that the batch removed.
//
// # The journal's chain
//
// The journal also has batches that never committed, so its order means nothing. Each batch names
// the one before it, and the cursor in SpiceDB names the last that committed. For example:
//
//	A  <--  B  <--  C  <--  D      The checkpoint names A, and the cursor names C.
//	        ^
//	        +-----  X
//
// Journal.Between starts at C, and follows the links through B until it meets A. It merges B and C,
// and where both wrote a key, C's value wins. It never visits D, whose worker crashed before step 2,
// or X, whose worker had been replaced. If a link is missing, the ledger has to be rebuilt.
//
// # Files
//
// Only bucket.go, keys.go, strays.go, audit.go and journal.go know that all this is kept in NATS.
package ledger
