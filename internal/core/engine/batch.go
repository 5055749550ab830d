package engine

import (
	"hash/maphash"
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Batch is the net effect of consecutive messages. The zero value is empty.
type Batch struct {
	records map[string][]byte
	// updates has the last word on each tuple, in the order in which they were first named.
	updates []tuple.Update
	deletes int

	// byKey gives the indexes in updates for the hash of a tuple's key. See find.
	byKey map[uint64]int
	seed  maphash.Seed
	// byResource gives the indexes of the first resourcesIndexed updates for a resource's ID.
	// Most batches are never asked for tuples, so it is filled only when one is.
	byResource       map[string][]int
	resourcesIndexed int
}

// Add folds the next message's effect in.
func (b *Batch) Add(effect Effect) {
	if b.records == nil {
		b.records = map[string][]byte{}
		b.byKey = map[uint64]int{}
		b.seed = maphash.MakeSeed()
		b.byResource = map[string][]int{}
	}
	maps.Copy(b.records, effect.Records)
	for _, update := range effect.Updates {
		b.put(update)
	}
}

func (b *Batch) put(update tuple.Update) {
	if update.Delete {
		b.deletes++
	}
	hash, i, found := b.find(update.Tuple)
	if found {
		if b.updates[i].Delete {
			b.deletes--
		}
		b.updates[i] = update
		return
	}
	// Doubling copies far less than append's own growth, and an update is large.
	if len(b.updates) == cap(b.updates) {
		b.updates = slices.Grow(b.updates, len(b.updates))
	}
	b.byKey[hash] = len(b.updates)
	b.updates = append(b.updates, update)
}

// find returns the index of a tuple's update, or else a free hash for it. Go boxes a map's keys
// once they pass 128 bytes, as a tuple does, so a map of tuples would allocate for each update.
func (b *Batch) find(t tuple.Tuple) (hash uint64, index int, found bool) {
	if b.byKey == nil {
		return 0, 0, false
	}
	key := t.Key()
	for hash = key.Hash(b.seed); ; hash++ {
		index, found = b.byKey[hash]
		if !found || b.updates[index].Key() == key {
			return hash, index, found
		}
	}
}

// Len returns how many updates the batch has, and how many of them delete.
func (b *Batch) Len() (updates, deletes int) { return len(b.updates), b.deletes }

// Records returns the changed records. The caller must not modify the map.
func (b *Batch) Records() map[string][]byte { return b.records }

// Updates returns one update for each tuple, in the order of their ranks under a schema with no bans:
// deletes, then tuples with a condition, which may narrow a grant, then the rest.
func (b *Batch) Updates() []tuple.Update {
	rankOf := func(u *tuple.Update) WriteRank {
		switch {
		case u.Delete:
			return Revoking
		case !u.Condition.IsZero():
			return Changing
		}
		return Granting
	}
	updates := slices.Grow([]tuple.Update(nil), len(b.updates))
	for rank := Revoking; rank <= Granting; rank++ {
		for i := range b.updates {
			if rankOf(&b.updates[i]) == rank {
				updates = append(updates, b.updates[i])
			}
		}
	}
	return updates
}

// Over returns the state after the batch. The base may hold the batch already.
func (b *Batch) Over(base State) State { return overlay{batch: b, base: base} }

type overlay struct {
	batch *Batch
	base  State
}

func (o overlay) Records(keys ...string) ([][]byte, error) {
	return record.Over(keys, func(key string) []byte { return o.batch.records[key] }, o.base.Records)
}

func (o overlay) Tuples(filter tuple.Filter) ([]tuple.Tuple, error) {
	below, err := o.base.Tuples(filter)
	if err != nil {
		return nil, err
	}
	unchanged := slices.DeleteFunc(slices.Clone(below), func(t tuple.Tuple) bool {
		_, _, changed := o.batch.find(t)
		return changed
	})
	return o.batch.appendWritten(unchanged, filter), nil
}

// appendWritten appends the tuples that the batch writes, of those that match a filter.
func (b *Batch) appendWritten(tuples []tuple.Tuple, filter tuple.Filter) []tuple.Tuple {
	include := func(index int) {
		if update := &b.updates[index]; !update.Delete && filter.Matches(update.Tuple) {
			tuples = append(tuples, update.Tuple)
		}
	}
	if filter.Resource.ID == "" {
		for index := range b.updates {
			include(index)
		}
		return tuples
	}
	for index := b.resourcesIndexed; index < len(b.updates); index++ {
		id := b.updates[index].Resource.ID
		b.byResource[id] = append(b.byResource[id], index)
	}
	b.resourcesIndexed = len(b.updates)
	for _, index := range b.byResource[filter.Resource.ID] {
		include(index)
	}
	return tuples
}
