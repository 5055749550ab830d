package translator

import (
	"cmp"
	"slices"
)

// Batch is the net effect of consecutive events. The zero value is empty.
type Batch struct {
	records map[string]Record
	updates []Update
	// Positions in updates, by tuple key and by resource ID.
	byKey      map[Tuple]int
	byResource map[string][]int
	deletes    int
}

// Add folds the next event's effect in. For each tuple the last word counts.
func (b *Batch) Add(effect Effect) {
	if b.records == nil {
		b.records, b.byKey, b.byResource = map[string]Record{}, map[Tuple]int{}, map[string][]int{}
	}
	for id, r := range effect.Records {
		b.records[id] = r
	}
	for _, update := range effect.Updates {
		i, found := b.byKey[update.Key()]
		if !found {
			i = len(b.updates)
			b.updates = append(b.updates, Update{})
			b.byKey[update.Key()] = i
			b.byResource[update.Resource.ID] = append(b.byResource[update.Resource.ID], i)
		}
		if b.updates[i].Delete {
			b.deletes--
		}
		if b.updates[i] = update; update.Delete {
			b.deletes++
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
	updates := slices.Clone(b.updates)
	slices.SortStableFunc(updates, func(a, b Update) int { return cmp.Compare(rank(a), rank(b)) })
	return updates
}

// Over returns the state after the batch. The base may hold the batch already.
func (b *Batch) Over(base State) State { return overlay{b, base} }

type overlay struct {
	*Batch
	base State
}

func (o overlay) Records(ids ...string) ([]Record, error) {
	var missing []string
	for _, id := range ids {
		if o.records[id] == nil {
			missing = append(missing, id)
		}
	}
	below, err := o.base.Records(missing...)
	if err != nil || len(missing) == len(ids) {
		return below, err
	}
	records := make([]Record, len(ids))
	for i, id := range ids {
		if records[i] = o.records[id]; records[i] == nil {
			records[i], below = below[0], below[1:]
		}
	}
	return records, nil
}

func (o overlay) Tuples(filter Filter) ([]Tuple, error) {
	below, err := o.base.Tuples(filter)
	if err != nil {
		return nil, err
	}
	tuples := slices.DeleteFunc(slices.Clone(below), func(t Tuple) bool {
		_, changed := o.byKey[t.Key()]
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
	for _, i := range o.byResource[filter.Resource.ID] {
		include(o.updates[i])
	}
	return tuples, nil
}
