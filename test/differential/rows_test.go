//go:build upgrade

package differential

import (
	"fmt"
	"maps"
	"slices"
)

// This file makes the changes to tables, as Debezium and Sequin send them.

const rowSubject = "app.public"

func (w *workload) row(table string) object {
	role := pick(w, "admin", "member", "guest")
	switch table {
	case "memberships":
		return object{"id": w.number() + 4*w.IntN(2), "team": w.id(w.kind.team), "user": w.id(w.kind.user), "role": role}
	case "rules":
		return object{
			"id":    w.number(),
			"role":  role,
			"docs":  []string{w.id(w.kind.doc), w.id(w.kind.doc)},
			"user":  w.id(w.kind.user),
			"until": w.expiry(),
			"cidr":  w.network(),
		}
	}
	id := w.number()
	return object{
		"id":       id,
		"name":     fmt.Sprint(w.kind.doc, pick(w, id, id, id, w.number())),
		"folder":   w.id(w.kind.folder),
		"guests":   w.users(),
		"until":    w.expiry(),
		"level":    pick(w, "open", "secret"),
		"archived": pick[any](w, false, false, false, nil, true),
	}
}

// rowChange is a change to a table, with Debezium's letter for the operation.
type rowChange struct {
	table, operation string
	before, after    object
	lsn              int
}

func (w *workload) rowEvent() step {
	w.lsn += w.IntN(5)
	change := rowChange{
		table:     pick(w, "memberships", "memberships", "docs", "docs", "rules"),
		operation: pick(w, "c", "c", "u", "u", "u", "d", "r"),
		lsn:       w.lsn,
	}
	if w.chance(15) {
		change.lsn -= w.IntN(100)
	}
	row := w.damaged(w.row(change.table))
	switch change.operation {
	case "d":
		change.before = pick(w, row, object{"id": row["id"]}, object{"id": row["id"], "role": ""}, object{"id": 0}, nil)
	case "u":
		change.after = w.withUnchangedColumn(row)
		change.before = pick(w, nil, nil, w.row(change.table))
	default:
		change.after = row
	}
	if w.chance(1) {
		return w.truncate(change.table)
	}
	if w.chance(2) {
		change.table = "invoices"
	}
	if change.table == w.kind.sequinTable {
		return sequin(change)
	}
	return w.debezium(change)
}

// withUnchangedColumn now and then puts a connector's marker for an unchanged TOAST value in a column.
func (w *workload) withUnchangedColumn(row object) object {
	if w.chance(40) {
		column := pick(w, slices.Sorted(maps.Keys(row))...)
		row[column] = pick[any](w, "__debezium_unavailable_value", []string{"__debezium_unavailable_value"}, "unchanged_toast")
	}
	return row
}

func (w *workload) truncate(table string) step {
	return w.debezium(rowChange{table: table, operation: "t", lsn: w.lsn - w.IntN(20)})
}

func (w *workload) debezium(change rowChange) step {
	source := object{"schema": "public", "table": change.table, "lsn": change.lsn}
	switch w.IntN(12) {
	case 0:
		delete(source, "lsn")
	case 1, 2:
		source["sequence"] = fmt.Sprintf(`["%d","%d"]`, change.lsn+w.IntN(60)-30, change.lsn)
	}
	body := object{"op": change.operation, "before": change.before, "after": change.after, "source": source}
	if w.chance(15) {
		body = object{"schema": object{}, "payload": body}
	}
	return plain(rowSubject, body)
}

func sequin(change rowChange) step {
	actions := map[string]string{"c": "insert", "u": "update", "d": "delete", "r": "read"}
	metadata := object{"table_schema": "public", "table_name": change.table, "commit_lsn": change.lsn / 4, "commit_idx": change.lsn % 4}
	body := object{"action": actions[change.operation], "record": change.after, "changes": change.before, "metadata": metadata}
	if change.operation == "d" {
		body["record"] = change.before
		body["changes"] = nil
	}
	return plain(rowSubject, body)
}
