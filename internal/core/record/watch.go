package record

import "slices"

// A dead letter lists the access that it leaves standing. So that the list can shrink without a
// search, each member on it names the letter, and reports a Release when that access ends.

// maxWatchers bounds a member's letters, under a producer that repeats one mistake for ever.
const maxWatchers = 1024

// Revocation is a change to a member that takes access away.
type Revocation struct {
	Place
	// MissingBan says that the change adds a ban. Otherwise it ends or narrows a tuple that is there.
	MissingBan bool
}

// Release says that a revocation which a dead letter would have made has come about after all.
type Release struct {
	DeadLetter uint64
	Revocation
}

// Watch notes that a dead letter would have made a revocation.
func (e *Edit) Watch(revocation Revocation, deadLetter uint64) {
	r := e.Get(revocation.ID)
	if r.Type == "" {
		r.Type = revocation.Type
	}
	s := r.Slot(revocation.Slot)
	m := s.Get(revocation.Value)
	if slices.Contains(m.DeadLetters, deadLetter) {
		return
	}
	m.MissingBan = revocation.MissingBan && m.State != Present
	newest := m.DeadLetters[max(0, len(m.DeadLetters)-maxWatchers+1):]
	m.DeadLetters = append(slices.Clone(newest), deadLetter)
	s.Put(m)
}

// updateWatchers returns a member that is about to replace another. If that ends
// the access which dead letters are watching, it releases them.
func (e *Edit) updateWatchers(s *Slot, old, next Member) Member {
	if old.MissingBan {
		// A ban is missing until it comes, or its resource goes.
		if stillMissing := next.State != Present && !s.record.Deleted; stillMissing {
			if len(next.DeadLetters) == 0 {
				next.DeadLetters = old.DeadLetters
				next.MissingBan = true
			}
			return next
		}
	} else if accessStands(old, next) {
		return next
	}
	for _, letter := range old.DeadLetters {
		revocation := Revocation{Place: s.PlaceOf(next.Value), MissingBan: old.MissingBan}
		e.Released = append(e.Released, Release{DeadLetter: letter, Revocation: revocation})
	}
	next.DeadLetters = nil
	next.MissingBan = false
	return next
}

// accessStands reports whether a change leaves in place the access that the member's letters list.
func accessStands(old, next Member) bool {
	switch {
	case next.MissingBan:
		return true
	case next.State == Present:
		return old.State != Present || old.Condition == next.Condition
	}
	// A member that is only there to be watched stands for another writer's tuple.
	return old.State == Unknown && next.State == Unknown && len(next.DeadLetters) > 0
}
