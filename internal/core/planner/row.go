package planner

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
)

func tableRecord(table string) string { return names.Reserved + "table:" + names.Escape(table) }

// rowRecord returns the ID of the record of the row with a key, or "" for no key.
func rowRecord(table string, key mapping.Key) string {
	if len(key) == 0 {
		return ""
	}
	parts := make([]string, len(key))
	for i, value := range key {
		parts[i] = names.Escape(value)
	}
	name := strings.Join(parts, ":")
	// NATS has a limit on the length of a key.
	const longest = 256
	if len(name) > longest {
		sum := sha256.Sum256([]byte(name))
		name = "=" + hex.EncodeToString(sum[:])
	}
	return op.RowPrefix(table) + name
}

// beginRow starts the operation for a change to a table. The statements of its mappings then fill it in.
func (p *mapped) beginRow(reading mapping.Reading) {
	change := reading.Row
	row := &op.Row{
		Kind:           change.Operation,
		Table:          change.Table,
		Record:         rowRecord(change.Table, reading.Key),
		FormerRecord:   rowRecord(change.Table, reading.OldKey),
		TableRecord:    tableRecord(change.Table),
		KeyMayBeFiller: reading.Key.MayBeFiller(),
		Sequence:       record.NewSequence(change.Table, change.Position),
		Committed:      record.NewSequence(change.Table, change.Committed),
	}
	// A transaction cannot commit before one of its own changes.
	if row.Sequence.Outranks(row.Committed) {
		row.Committed = row.Sequence
	}
	if row.Kind == message.Truncate {
		row.Record = row.TableRecord
	}
	if row.Record == "" && row.Kind == message.Update {
		p.hidesRevocation()
	}
	p.row = row
	p.plan.About.Row = strings.TrimSpace(row.Table + " " + strings.Join(reading.Key, ","))
}

func (p *mapped) readRowStatement(s mapping.Statement, resource tuple.Object, readable bool) {
	switch {
	case s.State == mapping.ResourceUnchanged:
		for _, entry := range s.Entries {
			p.row.Carried = append(p.row.Carried, op.CarriedEntry{Entry: entry.Tag})
		}
	case !readable:
		if p.hasRevokingEntry(s) {
			p.hidesRevocation()
		}
	default:
		p.plan.Resource = cmp.Or(p.plan.Resource, resource.ID)
		for _, list := range s.Lists {
			p.readRowList(s, list, resource)
		}
	}

	switch {
	case !s.OwnsResource:
	case !readable || s.State == mapping.AppliesAsBefore:
		p.row.OwnedUnknown = true
	default:
		owned := p.newBuilder(resource)
		p.addAttributes(&owned, s)
		owned.finish(p.policy, &p.problems)
		p.row.Owned = append(p.row.Owned, &owned.Write)
	}
}

func (p *mapped) readRowList(s mapping.Statement, list mapping.List, resource tuple.Object) {
	row := p.row
	tuples, _ := p.readList(s, list, resource)
	if list.ReadsUnchanged() {
		row.Carried = append(row.Carried, carriedEntry(s, list, resource, tuples))
		return
	}
	for _, t := range tuples {
		row.Tuples = append(row.Tuples, op.RowTuple{Entry: list.Tag, Tuple: t})
		row.Concerns = append(row.Concerns, resource.ID)
		if changesOwnRecord(p.policy, t.Relation, record.SubjectValue(t.Subject, "")) {
			row.Concerns = append(row.Concerns, t.Subject.ID)
		}
	}
}

// carriedEntry says as much as can be read of an entry that reads an unchanged TOAST column.
func carriedEntry(s mapping.Statement, list mapping.List, resource tuple.Object, tuples []tuple.Tuple) op.CarriedEntry {
	carried := op.CarriedEntry{Entry: list.Tag, Resource: resource, OnlyOnResource: s.ID.Reads(expression.Item)}
	if list.IDsStatus != mapping.Unchanged {
		carried.Subjects = []tuple.Object{}
	}
	for _, t := range tuples {
		carried.Subjects = append(carried.Subjects, t.Subject)
	}
	if list.ConditionStatus != mapping.Unchanged {
		carried.Condition = &list.Condition
	}
	return carried
}
