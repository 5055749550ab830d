package op

import "github.com/relsync/relsync/internal/core/names"

// RejectedMessages is the ID of a record that belongs to no resource. It remembers rejected messages
// that may turn out, under a later policy, to be about resources which are not known yet.
const RejectedMessages = names.Reserved + "messages:rejected"

// Identity is how copies of a message are known. Each number is a hash, and 0 is none.
type Identity struct {
	// AnyCopy is equal for all copies. If it is 0, each copy applies again.
	AnyCopy uint64
	// ExactCopy is equal only for copies that also have the same time or, where a mapping gives the
	// event's ID, the same data. It is 0 if AnyCopy says all there is.
	ExactCopy uint64

	// Records are the IDs of those that remember the message.
	Records []string
	// RejectedApart says that RejectedMessages remembers it instead while it is rejected, and once it is dropped.
	RejectedApart bool

	// The convention and mappings hash a message differently, and a
	// change of policy can hand its copies from the one to the other.

	// Former is the AnyCopy under which an earlier policy may have remembered it. It is only looked for.
	Former uint64
	// Future is the AnyCopy that a later policy may give it. It is only stored, in RejectedMessages.
	Future uint64
	// Format1 is the fingerprint under which format 1 may have remembered it. It is only looked for.
	Format1 uint64
}
