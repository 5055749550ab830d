package translator

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/wire"
)

// placeRow returns why a change to a row comes too late, if it does.
func (w *work) placeRow() *verdict {
	row := w.whole.row
	if row == nil || row.id == "" {
		return nil
	}
	r, stamp := w.edit.Get(row.id), record.Stamp{Position: w.stamp.Position, Sequence: row.mark}
	changes, reads, truncates := r.Replaced(record.RowTuples), r.Replaced(record.RowSnapshots), record.Watermark{}
	if !w.edit.Absent(row.tableID) {
		truncates = w.edit.Peek(row.tableID).Replaced(record.RowTuples)
	}
	// A transaction that began before a snapshot can commit after it, and its changes then have lower positions.
	behindSnapshot := reads.Outranks(row.committed)
	if row.operation == message.Read {
		level := slices.Contains(reads.Sequences, row.mark) && changes.Position > reads.Position || slices.Contains(changes.Sequences, row.mark)
		behindSnapshot = reads.Outranks(row.mark) || level
	}
	switch {
	case changes.Outranks(row.mark), truncates.Outranks(row.mark), behindSnapshot:
		return &verdict{Skipped, Stale, "a later change to " + w.about.Row + " came before"}
	case changes.After(stamp), truncates.After(stamp), reads.Position > stamp.Position && !row.mark.Outranks(reads.Last().Sequence):
		return &verdict{Skipped, Superseded, w.about.Row + " has changed since"}
	}
	return nil
}

// changeRow makes the tuples follow from what a row gives now, in place of what it gave.
func (w *work) changeRow(row *rowPlan) error {
	if row.id == "" || row.operation == message.Delete && row.doubtful && !w.edit.Get(row.id).Known {
		w.keyless = row.operation == message.Delete
		return reject(Incomplete, "the %s carries no key for the mapping, so it is not known which row of %s is meant; make the key the table's primary key, "+
			"or run ALTER TABLE %[2]s REPLICA IDENTITY FULL", row.operation, text.Printable(row.table))
	}
	whole, stamp, r := w.Plan, record.Stamp{Position: w.stamp.Position}, w.edit.Get(row.id)
	defer func() { w.Plan = whole }()
	history := r.Slot(map[bool]string{false: record.RowTuples, true: record.RowSnapshots}[row.operation == message.Read])
	if history.Replaced = history.Replaced.With(record.Stamp{Position: stamp.Position, Sequence: row.mark}); row.operation == message.Truncate {
		return nil
	}
	r.Known, r.Deleted = true, row.operation == message.Delete
	earlier := []*record.Record{r}
	if row.old != "" {
		old := w.edit.Get(row.old)
		old.Known, old.Deleted, old.Slot(record.RowTuples).Replaced = true, true, old.Slot(record.RowTuples).Replaced.With(record.Stamp{Position: stamp.Position, Sequence: row.mark})
		earlier = append(earlier, old)
	}
	w.edit.Load(row.concerns)
	disowned, err := w.own(row, earlier, stamp)
	if err != nil {
		return err
	}
	w.start(whole, stamp)
	w.regive(r, earlier, row.wanted(earlier))
	leftOut := w.partly(true)
	for _, id := range disowned {
		if kind, err := w.policy.Resolve(id); err == nil {
			event := whole.event
			event.Verb = wire.Delete
			if err := w.runOwned(&Plan{event: event, id: id, kind: kind, resource: Object{kind.Name, id}, byRow: true}, stamp); err != nil {
				return err
			}
		}
	}
	return leftOut
}

// runOwned runs a part for a resource that a row owns. One that is skipped does not stop the row.
func (w *work) runOwned(part *Plan, stamp record.Stamp) error {
	w.start(part, stamp)
	err := w.run()
	if v, is := errors.AsType[*verdict](err); is && v.Status != Rejected {
		return nil
	}
	return err
}

// own creates the resources that the row owns, and returns those that go. It owns one until it is deleted, or names another of that type.
func (w *work) own(row *rowPlan, earlier []*record.Record, stamp record.Stamp) (disowned []string, err error) {
	if len(row.owned) == 0 && !slices.ContainsFunc(earlier, func(r *record.Record) bool { return r.Has(record.RowResources) }) {
		return nil, nil
	}
	var before []string
	for _, r := range earlier {
		before = append(before, r.Slot(record.RowResources).Values()...)
		for _, m := range r.Slot(record.RowResources).All() {
			r.Slot(record.RowResources).Put(record.Member{Value: m.Value})
		}
	}
	owns := earlier[0].Slot(record.RowResources)
	for _, part := range row.owned {
		if row.operation == message.Delete {
			before = append(before, part.id)
			continue
		}
		owned := *part
		if row.operation != message.Update || !slices.Contains(before, part.id) {
			owned.event.Verb = wire.Create
		}
		owns.Put(record.Member{Value: part.id, State: record.Present})
		if err := w.runOwned(&owned, stamp); err != nil {
			return nil, err
		}
	}
	for _, id := range sortedSet(before) {
		kind, _ := w.policy.Resolve(id)
		replaced := !row.sameOwned && slices.ContainsFunc(row.owned, func(part *Plan) bool { return part.kind == kind })
		if row.operation == message.Delete || replaced && owns.Get(id).State != record.Present {
			disowned = append(disowned, id)
		} else {
			owns.Put(record.Member{Value: id, State: record.Present})
		}
	}
	return disowned, nil
}

// wanted returns the row's gifts, with those that it keeps, sorted.
func (row *rowPlan) wanted(earlier []*record.Record) []string {
	gifts := slices.Clone(row.gifts)
	for i := 0; i < len(earlier) && len(row.keeps) > 0; i++ {
		for _, value := range earlier[i].Slot(record.RowTuples).Values() {
			for _, k := range row.keeps {
				tag, t := parseGift(value)
				if tag != k.tag || k.among && t.Resource != k.resource || k.subjects != nil && !slices.Contains(k.subjects, t.Subject) {
					continue
				}
				if t.Resource = cmp.Or(k.resource, t.Resource); k.caveat != nil {
					t.Caveat = *k.caveat
				}
				gifts = append(gifts, gift(tag, t))
			}
		}
	}
	return sortedSet(gifts)
}

// regive gives before it takes, so that a tuple which stays is never ended on the way.
func (w *work) regive(r *record.Record, earlier []*record.Record, wanted []string) {
	gives := r.Slot(record.RowTuples)
	for _, value := range wanted {
		_, t := parseGift(value)
		if m := gives.Get(value); !w.counts(t, m.CountEpoch) && t.HeldBy(w.policy) {
			m.State, m.CountEpoch = record.Present, w.give(t)
			gives.Put(m)
		}
	}
	for _, from := range earlier {
		for _, m := range from.Slot(record.RowTuples).All() {
			if _, stays := slices.BinarySearch(wanted, m.Value); !stays || from != r {
				_, t := parseGift(m.Value)
				w.take(t, m.CountEpoch)
				from.Slot(record.RowTuples).Put(record.Member{Value: m.Value})
			}
		}
	}
}

// counts reports whether a gift is still among those for which its tuple stands.
func (w *work) counts(t Tuple, epoch uint64) bool {
	if epoch == 0 {
		return false
	}
	at := PlaceOf(t)
	m := w.edit.Get(at.ID).Slot(at.Slot).Get(at.Value)
	return m.State == record.Present && m.CountEpoch == epoch && len(m.RowCounts) > 0
}

// give counts one more row for a tuple, and returns the epoch of that count, or 0 if the tuple is left out.
func (w *work) give(t Tuple) (epoch uint64) {
	at := PlaceOf(t)
	r := w.edit.Get(at.ID)
	switch {
	case r.Deleted:
		w.leaveOut(Deleted, r.ID)
		return 0
	case max(r.Deletes.Position, r.RestoredAt) > w.stamp.Position:
		w.leaveOut(Superseded, r.ID)
		return 0
	}
	w.retype(r, w.policy.Type(at.Type))
	s := r.Slot(at.Slot)
	m := s.Get(at.Value)
	// Rows do not yield to each other, because each speaks only for itself.
	if w.yields(s.Replaced, t.Relation) || m.CountEpoch == 0 && !w.mayChange(s, m) || !w.mayAdd(r, s, m) {
		return 0
	}
	if m.State != record.Present || len(m.RowCounts) == 0 {
		m.RowCounts, m.CountEpoch = nil, w.stamp.Position+1
	}
	r.Known, r.ChangedAt = true, max(r.ChangedAt, w.stamp.Position)
	w.recount(r, s, w.added(s, m), t.Caveat, true)
	return m.CountEpoch
}

func (w *work) take(t Tuple, epoch uint64) {
	if w.counts(t, epoch) {
		at := PlaceOf(t)
		r := w.edit.Get(at.ID)
		w.recount(r, r.Slot(at.Slot), r.Slot(at.Slot).Get(at.Value), t.Caveat, false)
	}
}

// recount leaves the tuple with the widest condition that a row gives it, or ends it. SpiceDB holds only one.
func (w *work) recount(r *record.Record, s *record.Slot, m record.Member, caveat Caveat, more bool) {
	m.RowCounts = slices.Clone(m.RowCounts)
	i, found := slices.BinarySearchFunc(m.RowCounts, string(caveat), func(g record.RowCount, caveat string) int { return strings.Compare(g.Condition, caveat) })
	switch {
	case more && found:
		m.RowCounts[i].Rows++
	case more:
		m.RowCounts = slices.Insert(m.RowCounts, i, record.RowCount{Condition: string(caveat), Rows: 1})
	case found && m.RowCounts[i].Rows > 1:
		m.RowCounts[i].Rows--
	case found:
		m.RowCounts = slices.Delete(m.RowCounts, i, i+1)
	}
	if m.Condition, m.Edited, m.LastEdit = "", true, m.LastEdit.With(w.stamp); len(m.RowCounts) == 0 {
		m.State = record.Removed
	}
	for i, given := range m.RowCounts {
		if i == 0 || Caveat(m.Condition).within(Caveat(given.Condition)) {
			m.Condition = given.Condition
		}
	}
	w.put(r, s, m)
}

// Truncates returns what the records of the rows start with, if the event ends a table's. It is for relsync's own packages, as EndRow is.
func (p *Plan) Truncates() (prefix string) {
	if p.whole != nil && p.whole.row != nil && p.whole.row.operation == message.Truncate && p.verdict == nil {
		return RowPrefix(p.whole.row.table)
	}
	return ""
}

// EndRow does to one row what a truncate does. It must come before the truncate's own Attempt.
func (t *Translator) EndRow(edit *record.Edit, state State, truncate *Plan, id string) ([]Update, error) {
	edit.Position = truncate.event.Position
	w := work{Plan: truncate, policy: t.policy, state: state, edit: edit, stamp: record.Stamp{Position: truncate.event.Position}}
	if copied, _ := w.placeWhole(); copied || w.placeRow() != nil || edit.Get(id).Deleted {
		return nil, edit.Err()
	}
	row := *truncate.whole.row
	row.operation, row.id, row.doubtful, row.committed = message.Delete, id, false, row.mark
	if w.Plan = (&Plan{event: truncate.event, whole: &whole{row: &row}}); w.placeRow() != nil {
		return nil, edit.Err()
	}
	_, err := w.verdictOf(w.changeRow(&row))
	return w.updates, err
}
