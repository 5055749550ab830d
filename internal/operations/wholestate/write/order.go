package write

import (
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
)

// tupleList passes on some tuples. It can be called again.
type tupleList func(each func(tuple.Tuple) error) error

// orderedRepair gives the updates of a repair in the order of the engine's stages. Written in that
// order, they never let SpiceDB allow what it allows neither before the repair nor after it.
//
// The lists can be too long to sort in memory, so they are read again for each stage.
type orderedRepair struct {
	policy                      *policy.Policy
	deletes, changes, additions tupleList
}

// eachChunk passes on the updates from one stage to another, in chunks of a size.
func (r orderedRepair) eachChunk(first, last engine.Stage, size int, each func([]tuple.Update) error) error {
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
	for stage := first; stage <= last; stage++ {
		if err := r.eachInStage(stage, collect); err != nil {
			return err
		}
	}
	if len(chunk) == 0 {
		return nil
	}
	return each(chunk)
}

func (r orderedRepair) eachInStage(stage engine.Stage, each func(tuple.Update) error) error {
	if !r.policy.HasBans() {
		return r.eachInStageWithoutBans(stage, each)
	}
	ifInStage := func(u tuple.Update, itsStage engine.Stage) error {
		if itsStage != stage {
			return nil
		}
		return each(u)
	}
	err := r.deletes(func(t tuple.Tuple) error {
		return ifInStage(deleteOf(t), engine.StageOf(r.policy, deleteOf(t)))
	})
	if err != nil {
		return err
	}
	err = r.changes(func(t tuple.Tuple) error {
		return ifInStage(touchOf(t), engine.StageOf(r.policy, touchOf(t)))
	})
	if err != nil {
		return err
	}
	return r.additions(func(t tuple.Tuple) error {
		return ifInStage(touchOf(t), engine.StageOfNew(r.policy, t))
	})
}

// eachInStageWithoutBans reads each list only once, because each is a stage of its own.
func (r orderedRepair) eachInStageWithoutBans(stage engine.Stage, each func(tuple.Update) error) error {
	switch stage {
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
