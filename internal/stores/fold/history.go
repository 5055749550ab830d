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

// Net returns the net effect of some updates: where a tuple is both added and deleted, the last counts.
func Net(updates []tuple.Update) []tuple.Update {
	// Most events only add or only delete, and are spared the batch.
	mixed := slices.ContainsFunc(updates, func(u tuple.Update) bool { return u.Delete != updates[0].Delete })
	if !mixed {
		return updates
	}
	var net engine.Batch
	net.Add(engine.Effect{Updates: updates})
	return net.Updates()
}

// appendHistory adds the message to the history of the resource that it is about, and of each one
// whose tuples it changed.
func (s *step) appendHistory() {
	// A change that no message made, such as an upgrade's, has no place in a history.
	if s.entry.Sequence == 0 {
		return
	}
	updatesByResource := map[string][]*tuple.Update{}
	if s.resource != "" {
		updatesByResource[s.resource] = nil
	}
	updates := Net(s.result.Updates)
	for i := range updates {
		u := &updates[i]
		updatesByResource[u.Resource.ID] = append(updatesByResource[u.Resource.ID], u)
		if s.isInSubjectsHistory(u) {
			updatesByResource[u.Subject.ID] = append(updatesByResource[u.Subject.ID], u)
		}
	}
	// One read fetches all the records.
	if len(updatesByResource) > 1 {
		s.edit.Load(slices.Collect(maps.Keys(updatesByResource)))
	}
	for id, updates := range updatesByResource {
		s.edit.Visit(id, func(r *record.Record) { r.AppendHistory(s.historyEntry(r.ID, updates)) })
	}
}

func (s *step) isInSubjectsHistory(u *tuple.Update) bool {
	if u.Subject.ID == names.Any || u.Subject.ID == u.Resource.ID {
		return false
	}
	return policy.HistoryShowsReferences(s.entry.Policy.Policy.Type(u.Subject.Type))
}

func (s *step) historyEntry(id string, updates []*tuple.Update) record.HistoryEntry {
	entry := record.HistoryEntry{Position: s.entry.Sequence}
	if result := s.result.Outcome; id == s.resource && result.Reason != "" {
		entry.Status = string(result.Status)
		entry.Reason = string(result.Reason)
		entry.Detail = clip(result.Detail, maxDetailLength)
	}
	for _, u := range updates {
		text := record.EncodeTuple(u.Tuple, id)
		if u.Delete {
			entry.Removed = append(entry.Removed, text)
		} else {
			entry.Added = append(entry.Added, text)
		}
	}
	return entry
}
