package write

import (
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
)

// tupleList passes on some tuples. It can be called again.
type tupleList func(each func(tuple.Tuple) error) error

// orderedRepair gives the updates of a repair in the order of the engine's ranks. So midway
// through, nobody has access that they lack both before and after the repair.
//
// The lists can be too long to sort in memory, so they are read again for each rank.
type orderedRepair struct {
	policy                      *policy.Policy
	deletes, changes, additions tupleList
}

// eachChunk passes on the updates from one rank to another, in chunks of a size.
func (r orderedRepair) eachChunk(first, last engine.WriteRank, size int, each func([]tuple.Update) error) error {
	var chunk []tuple.Update
	collect := func(u tuple.Update) error {
		chunk = append(chunk, u)
		if len(chunk) < size {
			return nil
		}
		full := chunk
		chunk = nil
		return each(full)
	}
	for rank := first; rank <= last; rank++ {
		if err := r.eachOfRank(rank, collect); err != nil {
			return err
		}
	}
	if len(chunk) == 0 {
		return nil
	}
	return each(chunk)
}

func (r orderedRepair) eachOfRank(rank engine.WriteRank, each func(tuple.Update) error) error {
	if !r.policy.HasBans() {
		return r.eachOfRankWithoutBans(rank, each)
	}
	ifOfRank := func(u tuple.Update, itsRank engine.WriteRank) error {
		if itsRank != rank {
			return nil
		}
		return each(u)
	}
	err := r.deletes(func(t tuple.Tuple) error {
		return ifOfRank(deleteOf(t), engine.RankOf(r.policy, deleteOf(t)))
	})
	if err != nil {
		return err
	}
	err = r.changes(func(t tuple.Tuple) error {
		return ifOfRank(touchOf(t), engine.RankOf(r.policy, touchOf(t)))
	})
	if err != nil {
		return err
	}
	return r.additions(func(t tuple.Tuple) error {
		return ifOfRank(touchOf(t), engine.RankOfNew(r.policy, t))
	})
}

// eachOfRankWithoutBans reads each list only once, because each is a rank of its own.
func (r orderedRepair) eachOfRankWithoutBans(rank engine.WriteRank, each func(tuple.Update) error) error {
	switch rank {
	case engine.Revoking:
		return r.deletes(func(t tuple.Tuple) error { return each(deleteOf(t)) })
	case engine.Changing:
		return r.changes(func(t tuple.Tuple) error { return each(touchOf(t)) })
	case engine.Granting:
		return r.additions(func(t tuple.Tuple) error { return each(touchOf(t)) })
	}
	return nil
}

func deleteOf(t tuple.Tuple) tuple.Update { return tuple.Update{Tuple: t.Key(), Delete: true} }
func touchOf(t tuple.Tuple) tuple.Update  { return tuple.Update{Tuple: t} }
