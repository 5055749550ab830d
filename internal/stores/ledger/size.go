package ledger

// headerBytes is the most that a record's headers take, apart from its key. A direct get has the
// largest: beside the stored header, it names the stream, the subject, a time and three numbers.
const headerBytes = 448

// MessageSize returns the size of the largest message in which NATS carries a record.
func MessageSize(id string, record []byte) int {
	return len(record) + len(bucketKey(id)) + headerBytes
}
