package commit

// Divergence is a reason why SpiceDB and the ledger must be rebuilt from the log.
type Divergence uint8

// All but Consistent call for a rebuild. String says what each means.
const (
	Consistent Divergence = iota
	NoCursor
	SpiceDBRolledBack
	RebuildUnfinished
	LedgerGone
	LedgerOutdated
	LettersGone
	NoJournalPath
	// Take does not look for these two. The worker finds them as it reads.
	LedgerDamaged
	LedgerBehindLog
	// StrayWrite is explained at ledger.ErrStrayWrite.
	StrayWrite
	// StrayLetters means that another process has written to the bucket of dead letters.
	StrayLetters
	// StrayCursors means that SpiceDB held several cursors.
	StrayCursors
	// Drifted means that the audit found drift, and the worker was told to mend it.
	Drifted
)

var divergenceTexts = [...]string{
	Consistent:        "the stores are consistent",
	NoCursor:          "SpiceDB has no cursor",
	SpiceDBRolledBack: "SpiceDB was rolled back",
	RebuildUnfinished: "a replay did not finish",
	LedgerGone:        "the ledger is gone",
	LedgerOutdated:    "an earlier release wrote the ledger",
	LettersGone:       "the dead letters are gone",
	NoJournalPath:     "SpiceDB and the ledger do not match",
	LedgerDamaged:     "the ledger is damaged",
	StrayWrite:        "a process that had been replaced has written to the ledger",
	StrayCursors:      "SpiceDB holds several cursors, as it does once its own backup has been loaded",
	Drifted:           "the audit has found drift",
	StrayLetters:      "another process has written to the dead letters",
	LedgerBehindLog:   "the ledger is behind the log's beginning",
}

// String returns the reason as an operator is told it.
func (d Divergence) String() string { return divergenceTexts[d] }
