package translator

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/attempt"
	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/wire"
)

// rowPlan is a change to a table. It says what a row gives now; the row's record says what it gave.
type rowPlan struct {
	operation message.Operation
	table     string
	// tableID is the table's record, which has its truncates.
	tableID string
	// id is the row's record, or the table's for a truncate. It is empty if there is no key. old is its record before a change of key.
	id, old string
	// doubtful says that the key may be only what a connector fills in.
	doubtful bool
	// mark orders the changes to the row, and committed is what counts against a snapshot.
	mark, committed record.Sequence
	// gifts are the members of the record's Gives: an entry's tag, a space, and a tuple.
	gifts []string
	keeps []keep
	// owned has a part for each resource that the row owns. sameOwned says that this cannot be read, and stays.
	owned     []*Plan
	sameOwned bool
	// concerns lists the other records that the gifts change.
	concerns []string
}

// keep is an entry that reads an unchanged TOAST column. It keeps what it gave, with whatever can be read brought up to date.
type keep struct {
	tag string
	// resource is where the tuples belong now, if that is known. With among, it only selects them.
	resource Object
	among    bool
	// subjects, unless it is nil, lists those who may stay.
	subjects []Object
	caveat   *Caveat
}

// RowPrefix returns what the records of a table's rows start with, for relsync's own packages.
func RowPrefix(table string) string { return names.Reserved + "row:" + names.Escape(table) + ":" }

func tableRecord(table string) string { return names.Reserved + "table:" + names.Escape(table) }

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
	if len(name) > 256 {
		sum := sha256.Sum256([]byte(name))
		name = "=" + hex.EncodeToString(sum[:])
	}
	return RowPrefix(table) + name
}

func (r *rowPlan) needs() []string {
	ids := slices.DeleteFunc(append(make([]string, 0, 4+len(r.concerns)), r.id, r.old, r.tableID), func(id string) bool { return id == "" })
	for _, part := range r.owned {
		ids = append(ids, part.id)
	}
	return append(ids, r.concerns...)
}

func (p planner) beginRow(reading mapping.Reading) {
	change := reading.Row
	row := &rowPlan{
		operation: change.Operation, table: change.Table, tableID: tableRecord(change.Table), id: rowRecord(change.Table, reading.Key), old: rowRecord(change.Table, reading.OldKey),
		doubtful: reading.Key.Doubtful(), mark: record.NewSequence(change.Table, change.Position), committed: record.NewSequence(change.Table, change.Committed),
	}
	if row.committed.Value != "" && row.mark.Outranks(row.committed) {
		row.committed = row.mark
	}
	if row.operation == message.Truncate {
		row.id = row.tableID
	}
	p.whole.row, p.blind = row, p.blind || row.id == "" && row.operation == message.Update
	p.about.Row = strings.TrimSpace(row.table + " " + strings.Join(reading.Key, ","))
}

func (p planner) stateRow(s mapping.Statement, resource Object, readable bool) {
	row := p.whole.row
	switch {
	case s.Unchanged:
		for _, entry := range s.Entries {
			row.keeps = append(row.keeps, keep{tag: entry.Tag})
		}
	case !readable:
		p.blind = p.blind || slices.ContainsFunc(s.Entries, func(e *mapping.Entry) bool { return p.revokes(s.Type, e) })
	default:
		p.id = cmp.Or(p.id, resource.ID)
		for _, list := range s.Lists {
			p.give(s, list, resource)
		}
	}
	if row.sameOwned = row.sameOwned || s.OwnsResource && (s.Unsure || !readable); s.OwnsResource && readable && !s.Unsure {
		d := &draft{Plan: p.part(resource, wire.Update)}
		d.takeAttributes(p, s)
		d.finish(p)
		d.mark, row.owned = record.Sequence{}, append(row.owned, d.Plan)
	}
}

func (p planner) give(s mapping.Statement, list mapping.List, resource Object) {
	row := p.whole.row
	tuples, whole := p.tuples(s, list, resource)
	if p.blind = p.blind || !whole && p.revokes(s.Type, list.Entry); list.SameIDs || list.SameCondition || list.SameWhen {
		k := keep{tag: list.Tag, resource: resource, among: s.ID.Reads(expression.Item)}
		if !list.SameIDs {
			k.subjects = []Object{}
		}
		for _, t := range tuples {
			k.subjects = append(k.subjects, t.Subject)
		}
		if !list.SameCondition {
			k.caveat = new(Caveat(list.Condition))
		}
		row.keeps = append(row.keeps, k)
		return
	}
	for _, t := range tuples {
		row.gifts, row.concerns = append(row.gifts, gift(list.Tag, t)), append(row.concerns, resource.ID)
		if value := subjectValue(t.Subject, ""); isLinked(p.policy, t.Relation, value) || hasTrail(p.policy, value) {
			row.concerns = append(row.concerns, t.Subject.ID)
		}
	}
}

func gift(tag string, t Tuple) string { return tag + " " + Relative(t, &record.Record{}) }

func parseGift(value string) (tag string, t Tuple) {
	tag, value, _ = strings.Cut(value, " ")
	return tag, TupleAt(record.Place{Slot: record.DerivedTuples, Value: value})
}

// planExported is for a reconcile. An exported row is one of a snapshot that has no position of its own.
func (t *Translator) planExported(event Event) *Plan {
	c := event.Correction
	if event.Correction = nil; c.Gone != "" {
		row := &rowPlan{operation: message.Delete, table: c.Table, tableID: tableRecord(c.Table), id: c.Gone}
		return &Plan{event: event, whole: &whole{row: row}, about: attempt.About{Verb: string(message.Delete), Row: c.Table + " " + names.Unescape(strings.TrimPrefix(c.Gone, RowPrefix(c.Table)))}}
	}
	m, row := &message.Message{}, &message.Row{Operation: message.Read, Table: c.Table, Values: json.RawMessage(bytes.TrimSpace(c.Row))}
	if t.policy.Mappings() == nil {
		return &Plan{event: event, whole: &whole{}, verdict: &verdict{Rejected, Unmapped, "the policy has no mappings"}}
	}
	return t.planMapped(event, m, t.policy.Mappings().ReadTable(row))
}

// Row returns the record of the row that an event is about, and a digest of what the row gives. It is for relsync's own packages.
// The digest is 0 if there is more to compare.
func (p *Plan) Row() (id string, digest uint64) {
	if p.whole == nil || p.whole.row == nil {
		return "", 0
	}
	row := p.whole.row
	var owned []string
	for _, part := range row.owned {
		if owned = append(owned, part.id); len(part.changes) > 0 {
			return row.id, 0
		}
	}
	return row.id, message.Hash(nil, append(sortedSet(row.gifts), sortedSet(owned)...)...)
}

// RowDigest is the digest of Plan.Row for a record, and the resources that this concerns. It is 0 if the row is not as it was given.
func RowDigest(r *record.Record, concerns func(id string)) uint64 {
	gives := r.Slot(record.RowTuples)
	for _, m := range gives.All() {
		_, t := parseGift(m.Value)
		concerns(t.Resource.ID)
		if concerns(t.Subject.ID); m.CountEpoch == 0 {
			return 0
		}
	}
	owned := r.Slot(record.RowResources).Values()
	for _, id := range owned {
		concerns(id)
	}
	if gives.Paged() {
		return 0
	}
	return message.Hash(nil, append(gives.Values(), owned...)...)
}
