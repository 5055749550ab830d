package translator

import (
	"hash/maphash"
	"slices"

	"github.com/relsync/relsync/internal/core/record"
)

// Batch is the net effect of consecutive events. The zero value is empty.
type Batch struct {
	records map[string]Record
	updates []Update
	// Positions in updates: by a hash of the tuple's key, and for the first indexed of them by resource ID.
	seed       maphash.Seed
	byKey      map[uint64]int
	byResource map[string][]int
	indexed    int
	deletes    int
}

// Add folds the next event's effect in. For each tuple the last word counts.
func (b *Batch) Add(effect Effect) {
	if b.records == nil {
		b.records, b.seed, b.byKey, b.byResource = map[string]Record{}, maphash.MakeSeed(), map[uint64]int{}, map[string][]int{}
	}
	for id, r := range effect.Records {
		b.records[id] = r
	}
	for _, update := range effect.Updates {
		hash, i, found := b.find(update.Key())
		if !found {
			i = len(b.updates)
			// Doubling copies far less than append's own growth.
			if i == cap(b.updates) {
				b.updates = slices.Grow(b.updates, i)
			}
			b.byKey[hash], b.updates = i, append(b.updates, Update{})
		}
		if b.updates[i].Delete {
			b.deletes--
		}
		if b.updates[i] = update; update.Delete {
			b.deletes++
		}
	}
}

// find returns where a tuple is, or the first free hash for it.
func (b *Batch) find(key Tuple) (hash uint64, i int, found bool) {
	if b.byKey == nil {
		return 0, 0, false
	}
	for hash = maphash.Comparable(b.seed, key); ; hash++ {
		if i, found = b.byKey[hash]; !found || b.updates[i].Key() == key {
			return hash, i, found
		}
	}
}

// Len returns how many updates the batch has, and how many of them delete.
func (b *Batch) Len() (updates, deletes int) { return len(b.updates), b.deletes }

// Records returns the changed records. The caller must not modify the map.
func (b *Batch) Records() map[string]Record { return b.records }

// Updates returns one update for each tuple, in an order that is safe to write in pieces
// under a schema with no exclusion: deletes, then caveated tuples, which may narrow a grant, then the rest.
func (b *Batch) Updates() []Update {
	rank := func(u Update) int {
		switch {
		case u.Delete:
			return 0
		case u.Caveat != "":
			return 1
		}
		return 2
	}
	updates := slices.Grow([]Update(nil), len(b.updates))
	for wanted := range 3 {
		for _, u := range b.updates {
			if rank(u) == wanted {
				updates = append(updates, u)
			}
		}
	}
	return updates
}

// Over returns the state after the batch. The base may hold the batch already.
func (b *Batch) Over(base State) State { return overlay{b, base} }

type overlay struct {
	*Batch
	base State
}

func (o overlay) Records(ids ...string) ([]Record, error) {
	return record.Over(ids, func(id string) Record { return o.records[id] }, o.base.Records)
}

func (o overlay) Tuples(filter Filter) ([]Tuple, error) {
	below, err := o.base.Tuples(filter)
	if err != nil {
		return nil, err
	}
	tuples := slices.DeleteFunc(slices.Clone(below), func(t Tuple) bool {
		_, _, changed := o.find(t.Key())
		return changed
	})
	include := func(update Update) {
		if !update.Delete && filter.Matches(update.Tuple) {
			tuples = append(tuples, update.Tuple)
		}
	}
	if filter.Resource.ID == "" {
		for _, update := range o.updates {
			include(update)
		}
	}
	for ; o.indexed < len(o.updates); o.indexed++ {
		id := o.updates[o.indexed].Resource.ID
		o.byResource[id] = append(o.byResource[id], o.indexed)
	}
	for _, i := range o.byResource[filter.Resource.ID] {
		include(o.updates[i])
	}
	return tuples, nil
}
