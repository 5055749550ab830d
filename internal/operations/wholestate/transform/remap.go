package transform

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/operations/wholestate/state"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/policylog"
)

// Remapped is what one policy makes of the log, as far back as that has no gap.
type Remapped struct {
	State *state.State
	// From is the first sequence that the policy has judged.
	From uint64

	format int
}

// Unchanged is the result of a remap that has nothing to fold: the state itself.
func Unchanged(s *state.State) Remapped {
	if s.SolePolicy != "" {
		return Remapped{State: s, From: 1}
	}
	return Remapped{State: s, From: s.At.Sequence + 1}
}

// errLetterChanged ends a remap that was resumed and has met a retry or a drop. That changes the
// decision on an event which has been folded already.
var errLetterChanged = errors.New("a dead letter was dealt with meanwhile")

// Remap returns what a policy makes of the messages that gave a state, and leaves that state as it
// is. The next remap may fold the result further.
func (t *Transformer) Remap(ctx context.Context, old *state.State, policy *policylog.Version) (Remapped, error) {
	return t.remap(ctx, old, policy, eventlog.EntryVersion)
}

// remap goes by the rules of one format, so that an old entry gives what it gave at the time.
func (t *Transformer) remap(
	ctx context.Context, old *state.State, policy *policylog.Version, format int,
) (Remapped, error) {
	last := t.lastRemap
	t.lastRemap = nil
	isSameRemap := last != nil && last.State.Policy.Digest == policy.Digest && last.format == format
	if isSameRemap && last.State.At.Sequence <= old.At.Sequence {
		resumed := t.remapPass(old, policy)
		resumed.inspect = stopAtMarker
		err := t.completeRemap(ctx, *last, old, resumed)
		if !errors.Is(err, errLetterChanged) {
			return *last, err
		}
	}

	start, err := t.remapStart(ctx, old, policy)
	if err != nil {
		return Remapped{}, err
	}
	if start == nil {
		return Unchanged(old), nil
	}
	remapped := Remapped{State: start, From: start.At.Sequence + 1, format: format}
	return remapped, t.completeRemap(ctx, remapped, old, t.remapPass(old, policy))
}

func stopAtMarker(entry fold.Entry) error {
	if entry.Marker != nil {
		return errLetterChanged
	}
	return nil
}

func (t *Transformer) remapPass(old *state.State, policy *policylog.Version) pass {
	letterOf := func(sequence uint64) (deadletter.Letter, error) {
		// This spares most events a read.
		if sequence > old.At.LastLetter {
			return deadletter.Letter{}, nil
		}
		return fold.Letter(old.Edit(), sequence)
	}
	return pass{
		preparer: t.fixedPolicy(policy),
		override: byEarlierLetters(letterOf, retryDead),
		loss:     load.RefuseLoss,
	}
}

// remapStart goes back to the start of the log, or else to the oldest snapshot that no earlier remap
// has overtaken. It returns nil if there is nothing to judge again.
func (t *Transformer) remapStart(ctx context.Context, old *state.State, policy *policylog.Version) (*state.State, error) {
	if old.SolePolicy == policy.Digest {
		return nil, nil
	}
	_, lastLost, err := t.Archive.Log.NewestGap(ctx)
	if err != nil {
		return nil, err
	}
	if lastLost == 0 {
		return t.Archive.LogStart(policy)
	}
	// The list can come with an error. That counts only if none of its snapshots serves.
	snapshots, listErr := t.Archive.Snapshots.Usable(ctx)
	for _, info := range slices.Backward(snapshots) {
		if info.Sequence < old.At.RemappedAt || info.Sequence >= old.At.Sequence {
			continue
		}
		s, err := t.Archive.ReadSnapshot(ctx, info)
		if err != nil {
			return nil, err
		}
		if s != nil {
			s.Policy = policy
			return s, renameSinceSnapshot(s, t.Stepper)
		}
	}
	return nil, listErr
}

// completeRemap folds a remap up to the old state's position, and makes it fit to replace that state.
func (t *Transformer) completeRemap(ctx context.Context, remapped Remapped, old *state.State, p pass) error {
	next := remapped.State
	if err := t.run(ctx, next, old.At.Sequence, p); err != nil {
		return err
	}
	next.At.RemappedAt = old.At.RemappedAt
	next.At.UpgradedAt = old.At.UpgradedAt
	next.Recovery = state.NeedsSnapshot
	if old.Recovery.CanRefold() && remapped.From == 1 {
		next.Recovery = state.RefoldableSlowly
	}
	if err := next.SetPolicy(p.preparer.Policy); err != nil {
		return err
	}
	if remapped.format > eventlog.SecondVersion {
		if err := t.keepRetired(old, next); err != nil {
			return err
		}
	}
	if err := leaveTombstones(old, next); err != nil {
		return err
	}
	t.lastRemap = &remapped
	return nil
}

// leaveTombstones marks as removed each tuple that only an earlier mapping gave. Without that, it
// would pass for another writer's, now and after any restore.
func leaveTombstones(old, next *state.State) error {
	policy := next.Policy.Policy
	return state.Differences(old, next, func(key string, before, _ []byte) error {
		var places []record.Place
		// Damage is passed over, because mending a damaged record is one of the uses of a remap.
		_ = record.EachTupleMember(key, before, func(place record.Place, m record.Member) {
			wasOurs := m.State == record.Present || m.State == record.Removed
			if wasOurs && policy.AllowsUnderSomeCondition(place.Tuple()) {
				places = append(places, place)
			}
		})
		if len(places) == 0 {
			return nil
		}
		return next.Change(func(edit *record.Edit) {
			for _, place := range places {
				r := edit.Get(place.ID)
				slot := r.Slot(place.Slot)
				if engine.Decides(policy, edit, place.Tuple()) {
					continue
				}
				r.Type = cmp.Or(r.Type, place.Type)
				m := slot.Get(place.Value)
				m.State = record.Removed
				slot.Put(m)
			}
		})
	}, record.TuplePages, record.Records)
}
