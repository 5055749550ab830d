// Package snapshot saves the whole state at one position of the log, as one checksummed run of
// bytes. With a snapshot, the state can be rebuilt without the messages before that position, so
// the log can be trimmed. A Store keeps snapshots in NATS, and a backup is the same bytes in a file.
//
// # The format
//
// A snapshot is a line of text that gives its version, and then a stream that is compressed with
// S2. The stream holds pairs of a key and a value, each of them after its length:
//
//	relsync snapshot 3
//	"#"       the Header, as JSON
//	"doc-1"   a value of the state
//	...
//	""        the SHA-256 of all the pairs before this one
//
// The checksum comes last, so that a snapshot of any size is written and read in one pass. In
// return, a reader gets the pairs before it knows that they are good. It must not act on them
// until Reader.Each has returned nil.
package snapshot
