package engine

import (
	"slices"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

// A row of a table has a record of its own. That orders the changes to the row, and lists the
// tuples which are derived from it (rowtuples.go) and the resources which it owns. A row's sequence
// counts for that row alone, so in every other record the change is ordered by its position.

// checkRowOrder returns why a change to a row comes too late, or nil. The row may be nil.
func (a *attempt) checkRowOrder(row *op.Row) *outcome.Outcome {
	if row == nil || row.Record == "" {
		return nil
	}
	r := a.edit.Get(row.Record)
	changes := r.Slot(record.RowTuples).Replaced
	snapshots := r.Slot(record.RowSnapshots).Replaced
	var truncates record.Watermark
	if !a.edit.Absent(row.TableRecord) {
		truncates = a.edit.Peek(row.TableRecord).Slot(record.RowTuples).Replaced
	}

	if changes.Outranks(row.Sequence) || truncates.Outranks(row.Sequence) || isBehindSnapshot(row, changes, snapshots) {
		return outcome.Skip(outcome.Stale, "a later change to %s came before", a.plan.About.Row)
	}
	stamp := record.Stamp{Position: a.stamp.Position, Sequence: row.Sequence}
	readSince := snapshots.Position > stamp.Position && !row.Sequence.Outranks(snapshots.Last().Sequence)
	if changes.After(stamp) || truncates.After(stamp) || readSince {
		return outcome.Skip(outcome.Superseded, "%s has changed since", a.plan.About.Row)
	}
	return nil
}

func isBehindSnapshot(row *op.Row, changes, snapshots record.Watermark) bool {
	if row.Kind != message.Read {
		// A transaction that began before a snapshot can commit after it. Its changes then
		// have lower sequences than the snapshot, so only its commit says which came first.
		return snapshots.Outranks(row.Committed)
	}
	// A snapshot's read yields to a change with the same sequence, and to one that came since the same read.
	changedSinceSameRead := slices.Contains(snapshots.Sequences, row.Sequence) && changes.Position > snapshots.Position
	return snapshots.Outranks(row.Sequence) || changedSinceSameRead || slices.Contains(changes.Sequences, row.Sequence)
}

// applyRow makes the tuples and the owned resources follow from what the row is now.
func (r *run) applyRow(row *op.Row) *outcome.Outcome {
	if r.lacksKey(row) {
		r.hidesRevocation = row.Kind == message.Delete
		return outcome.Reject(outcome.Incomplete,
			"the %s carries no key for the mapping, so it is not known which row of %s is meant; "+
				"make the key the table's primary key, or run ALTER TABLE %[2]s REPLICA IDENTITY FULL",
			row.Kind, text.Printable(row.Table))
	}
	records := r.markRow(row)
	if row.Kind == message.Truncate {
		return nil
	}
	r.edit.Load(row.Concerns)

	// Resources are created before the tuples that stand on them, and deleted after.
	disowned, stop := r.createOwned(row, records)
	if stop != nil {
		return stop
	}
	s := step{run: r, stamp: r.positionOnly()}
	s.replaceRowTuples(row, records)
	if stop := r.deleteOwned(disowned); stop != nil {
		return stop
	}
	return s.reportLeftOut(true)
}

func (r *run) positionOnly() record.Stamp { return record.Stamp{Position: r.stamp.Position} }

// lacksKey takes a key that may be a connector's filler for a real one only if a row with it is known.
func (r *run) lacksKey(row *op.Row) bool {
	if row.Record == "" {
		return true
	}
	return row.Kind == message.Delete && row.KeyMayBeFiller && !r.edit.Get(row.Record).Known
}

// markRow moves the row's watermark on. It returns the row's record, and after it the one from before a change of key.
func (r *run) markRow(row *op.Row) []*record.Record {
	stamp := record.Stamp{Position: r.stamp.Position, Sequence: row.Sequence}
	advance := func(slot *record.Slot) { slot.Replaced = slot.Replaced.With(stamp) }

	current := r.edit.Get(row.Record)
	if row.Kind == message.Read {
		advance(current.Slot(record.RowSnapshots))
	} else {
		advance(current.Slot(record.RowTuples))
	}
	if row.Kind == message.Truncate {
		return nil
	}
	current.Known = true
	current.Deleted = row.Kind == message.Delete
	if row.FormerRecord == "" {
		return []*record.Record{current}
	}
	former := r.edit.Get(row.FormerRecord)
	former.Known = true
	former.Deleted = true
	advance(former.Slot(record.RowTuples))
	return []*record.Record{current, former}
}

// createOwned writes the resources that the row owns, and returns the IDs of those that it no longer does.
// A row owns a resource until the row is deleted, or names another of the same type.
func (r *run) createOwned(row *op.Row, records []*record.Record) (disowned []string, stop *outcome.Outcome) {
	ownedBefore := takeOwned(records)
	if row.Kind == message.Delete {
		for _, write := range row.Owned {
			ownedBefore = append(ownedBefore, write.Resource.ID)
		}
		return sortedSet(ownedBefore), nil
	}

	owned := records[0].Slot(record.RowResources)
	for _, planned := range row.Owned {
		write := *planned
		if row.Kind != message.Update || !slices.Contains(ownedBefore, write.Resource.ID) {
			write.Verb = wire.Create
		}
		owned.Put(record.Member{Value: write.Resource.ID, State: record.Present})
		if result := r.applyWrite(&write, r.positionOnly()); isRejection(result) {
			return nil, result
		}
	}
	for _, id := range sortedSet(ownedBefore) {
		if owned.Get(id).State != record.Present && r.ownsAnotherOfType(row, id) {
			disowned = append(disowned, id)
		} else {
			owned.Put(record.Member{Value: id, State: record.Present})
		}
	}
	return disowned, nil
}

// takeOwned empties the lists of owned resources in a row's records, and returns what they held.
func takeOwned(records []*record.Record) []string {
	var ids []string
	for _, r := range records {
		slot := r.Slot(record.RowResources)
		for _, id := range slot.Values() {
			ids = append(ids, id)
			slot.Forget(id)
		}
	}
	return ids
}

func (r *run) ownsAnotherOfType(row *op.Row, id string) bool {
	t, _ := r.policy.Resolve(id)
	return !row.OwnedUnknown && slices.ContainsFunc(row.Owned, func(write *op.Write) bool { return write.Type == t })
}

func (r *run) deleteOwned(ids []string) *outcome.Outcome {
	for _, id := range ids {
		t, err := r.policy.Resolve(id)
		if err != nil {
			continue
		}
		target := op.Target{Resource: tuple.Object{Type: t.Name, ID: id}, Type: t}
		if result := r.applyDelete(&op.Delete{Target: target}, r.positionOnly()); isRejection(result) {
			return result
		}
	}
	return nil
}

// isRejection tells an owned resource that stops its row from one that is only skipped.
func isRejection(result *outcome.Outcome) bool {
	return result != nil && result.Status == outcome.Rejected
}

// TruncateRow does to one row what a truncate does, which is to delete it. A truncate's plan cannot
// list the rows, so its caller finds them by Plan.Truncates, and calls this for each before the Attempt.
func TruncateRow(edit *record.Edit, state State, truncate *op.Plan, id string) ([]tuple.Update, error) {
	a := newAttempt(edit, state, truncate)
	if a.detectDuplicate() == duplicate || a.checkRowOrder(truncate.Row()) != nil || edit.Get(id).Deleted {
		return nil, a.err()
	}
	row := *truncate.Row()
	row.Kind = message.Delete
	row.Record = id
	row.KeyMayBeFiller = false
	row.Committed = row.Sequence
	if a.checkRowOrder(&row) != nil {
		return nil, a.err()
	}
	run := a.runOperations([]op.Operation{&row}, allChecks)
	return run.updates, a.err()
}
