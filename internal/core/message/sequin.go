package message

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/rawjson"
)

func isSequin(body rawjson.Object) bool {
	return body.Has("action") && rawjson.ParseObject(body.Get("metadata")).Has("table_name")
}

// sequinRow returns nil for an action that it does not know.
func sequinRow(body rawjson.Object) *Row {
	operation := Operation(body.Text("action"))
	if !slices.Contains([]Operation{Insert, Update, Delete, Read}, operation) {
		return nil
	}
	metadata := rawjson.ParseObject(body.Get("metadata"))
	r := &Row{
		Operation: operation,
		Table:     qualifiedTable(metadata.Text("table_schema"), metadata.Text("table_name")),
		Values:    body.Get("record"),
		origin:    metadata.Get("idempotency_key"),
	}
	// The changes of a transaction share the commit's LSN, so their index is appended to it.
	if lsn := parsePosition(metadata.Text("commit_lsn")); lsn != "" {
		r.Position = parsePosition(fmt.Sprintf("%s%010s", lsn, metadata.Text("commit_idx")))
		r.Committed = r.Position
	}
	if operation == Update {
		r.Before = sequinOldRow(r.Values, body.Get("changes"))
	}
	return r
}

// sequinOldRow rebuilds the row as it was before an update. Sequin sends the old values of only
// the columns that changed. It returns nil if there are none.
func sequinOldRow(record, changes json.RawMessage) json.RawMessage {
	oldValues := rawjson.ParseObject(changes)
	if len(oldValues) == 0 {
		return nil
	}
	// In a map the last value of a key wins.
	columns := slices.Concat(rawjson.ParseObject(record), oldValues).Map()
	before, _ := json.Marshal(columns)
	return before
}
