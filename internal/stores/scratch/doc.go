// Package scratch is a temporary, ordered key-value store that lasts as long as one command.
//
// A rebuild, a remap or a verify handles the whole state, which can be far larger than memory. It
// keeps its data in a DB, which is Pebble in a temporary folder, with no guard against crashes. A DB
// has any number of Spaces. Each is a sorted map of its own, such as "the ledger as it is" or "the
// state as it should be".
//
// Join compares spaces in one pass, with one value of each in memory. For example, if one space has
// a=1 and b=2, and another has b=3 and c=4, it passes on:
//
//	a  [1, nil]
//	b  [2, 3]
//	c  [nil, 4]
//
// Nil always means that a key was never set. An empty value is a value, so callers can use it as
// a tombstone.
package scratch
