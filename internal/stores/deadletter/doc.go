// Package deadletter describes the events that could not be applied.
//
// A rejected event does not hold up the log. It gets a Letter, under its sequence, which says what
// was wrong and what access is left standing because of it. The letter is Dead until an operator
// acts. For example, message 17 names a relation that the policy lacks. The operator adds the
// relation and retries, which appends a marker to the log. When the worker reaches the marker,
// it applies message 17 and the letter becomes Resolved. A drop would have made it Dropped.
//
// The letters are part of the state, so the ledger has them and a rebuild arrives at the same ones.
// The Store is a mirror in a bucket of its own, from which they can be listed cheaply. This package
// decides nothing: package fold writes the letters, and package triage serves the operator.
package deadletter
