package fold

import (
	"maps"
	"slices"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

const maxDetailLength = 400

// Net returns the last word on each tuple.
func Net(updates []tuple.Update) []tuple.Update {
	if !slices.ContainsFunc(updates, func(u tuple.Update) bool { return u.Delete != updates[0].Delete }) {
		return updates
	}
	var net engine.Batch
	net.Add(engine.Effect{Updates: updates})
	return net.Updates()
}

// note adds the message to the trail of each resource that it is about, or whose tuples it changed.
func (s *step) note() {
	if s.entry.Sequence == 0 {
		return
	}
	changes := map[string][]*tuple.Update{}
	if s.about != "" {
		changes[s.about] = nil
	}
	updates := Net(s.Updates)
	for i := range updates {
		u := &updates[i]
		changes[u.Resource.ID] = append(changes[u.Resource.ID], u)
		if id := u.Subject.ID; id != names.Any && id != u.Resource.ID && policy.HistoryShowsReferences(s.entry.Policy.Policy.Type(u.Subject.Type)) {
			changes[id] = append(changes[id], u)
		}
	}
	if len(changes) > 1 {
		s.edit.Load(slices.Collect(maps.Keys(changes)))
	}
	for id, updates := range changes {
		s.edit.Visit(id, func(r *record.Record) { r.AppendHistory(s.stepOf(r, updates)) })
	}
}

func (s *step) stepOf(r *record.Record, updates []*tuple.Update) record.HistoryEntry {
	step := record.HistoryEntry{Sequence: s.entry.Sequence}
	if o := s.Outcome; r.ID == s.about && o.Reason != "" {
		step.Status, step.Reason, step.Detail = string(o.Status), string(o.Reason), clip(o.Detail, maxDetailLength)
	}
	for _, u := range updates {
		if text := record.EncodeTuple(u.Tuple, r.ID); u.Delete {
			step.Removed = append(step.Removed, text)
		} else {
			step.Added = append(step.Added, text)
		}
	}
	return step
}
