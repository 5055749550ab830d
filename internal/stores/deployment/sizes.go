package deployment

// Sizes are the limits in bytes of the stores beside the log, or 0 for none.
type Sizes struct{ Ledger, Journal, Letters, Snapshots, Lease int64 }

// sizesFor makes no store larger than the log, because an account can cap each stream.
func sizesFor(logBytes int64) Sizes {
	const (
		// busyJournalBytes is room for the batches of a busy worker.
		busyJournalBytes = 64 << 20
		leaseBytes       = 64 << 10
	)
	journalBytes := max(logBytes/16, busyJournalBytes)
	return Sizes{
		Ledger:    logBytes,
		Journal:   min(logBytes, journalBytes),
		Letters:   logBytes / 4,
		Snapshots: logBytes,
		Lease:     min(logBytes, leaseBytes),
	}
}
