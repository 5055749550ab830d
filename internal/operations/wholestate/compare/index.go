package compare

import (
	"cmp"
	"hash/maphash"
	"slices"

	"github.com/relsync/relsync/internal/core/tuple"
)

// finding is what a comparison knows of one of the state's tuples.
type finding uint32

const (
	// missing is where each tuple starts. SpiceDB has not shown it.
	missing finding = iota
	// matched is for a tuple that SpiceDB has as the state does.
	matched
	// changed is for one that SpiceDB has with another condition.
	changed
	// unwanted is for one that SpiceDB should not have, because it is retired or has expired.
	unwanted

	findingBits = 0b11
)

// index holds each tuple of a state in 12 bytes, so that tens of millions fit in memory. It keeps
// only hashes. They have a new seed each time, so a difference goes unseen once in some million
// million runs, and is seen the next time.
type index struct {
	seed maphash.Seed
	// There are many buckets so that growing one never copies the whole index.
	buckets [1024][]indexEntry
}

// indexEntry splits the hash of a tuple's key in two, because a uint64 would pad it to 16 bytes.
type indexEntry struct {
	keyHigh, keyLow uint32
	// rest is a hash of the condition, with the finding in its lowest bits.
	rest uint32
}

func (e *indexEntry) finding() finding     { return finding(e.rest & findingBits) }
func (e *indexEntry) condition() uint32    { return e.rest &^ findingBits }
func (e *indexEntry) setFinding(f finding) { e.rest = e.condition() | uint32(f) }

func byKey(a, b indexEntry) int {
	return cmp.Or(cmp.Compare(a.keyHigh, b.keyHigh), cmp.Compare(a.keyLow, b.keyLow))
}

func newIndex() *index { return &index{seed: maphash.MakeSeed()} }

func (x *index) hash(t tuple.Tuple) (entry indexEntry, bucket uint64) {
	key := t.Hash(x.seed)
	condition := maphash.String(x.seed, t.Condition.Encode())
	entry = indexEntry{
		keyHigh: uint32(key >> 32),
		keyLow:  uint32(key),
		rest:    uint32(condition) &^ findingBits,
	}
	return entry, key % uint64(len(x.buckets))
}

func (x *index) add(t tuple.Tuple, f finding) {
	entry, bucket := x.hash(t)
	entry.setFinding(f)
	x.buckets[bucket] = append(x.buckets[bucket], entry)
}

// sort must come after the last add, and before the first find.
func (x *index) sort() {
	for _, bucket := range x.buckets {
		slices.SortFunc(bucket, byKey)
	}
}

// find returns the entry with a tuple's key, or nil, and whether it has the same condition too.
func (x *index) find(t tuple.Tuple) (entry *indexEntry, sameCondition bool) {
	wanted, bucket := x.hash(t)
	i, found := slices.BinarySearchFunc(x.buckets[bucket], wanted, byKey)
	if !found {
		return nil, false
	}
	entry = &x.buckets[bucket][i]
	return entry, entry.condition() == wanted.condition()
}
