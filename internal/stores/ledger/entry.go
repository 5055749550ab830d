package ledger

// Entry is one key of the state with its value.
type Entry struct {
	// ID is the key as package record spells it: a resource's ID, or the key of a page or a letter.
	ID string
	// Record is the stored value, or nil if there is none.
	Record []byte
	// Revision identifies the key's last write, or is 0 if it has none. Revisions rise across
	// all keys. A write succeeds only if the key is still at the revision that its writer read.
	Revision uint64
}
