package message

import (
	"encoding/json"
	"fmt"
	"slices"
)

func sequin(body Object) *Row {
	metadata := Members(body.Get("metadata"))
	r := &Row{
		Operation: Operation(body.Text("action")), Table: qualified(metadata.Text("table_schema"), metadata.Text("table_name")),
		Values: body.Get("record"), origin: metadata.Get("idempotency_key"),
	}
	if !slices.Contains([]Operation{Insert, Update, Delete, Read}, r.Operation) {
		return nil
	}
	if lsn := digits(metadata.Text("commit_lsn")); lsn != "" {
		r.Position = digits(fmt.Sprintf("%s%010s", lsn, metadata.Text("commit_idx")))
		r.Committed = r.Position
	}
	// It lists the old values of only the columns that changed.
	if changes := Members(body.Get("changes")); r.Operation == Update && len(changes) > 0 {
		before := map[string]json.RawMessage{}
		for _, m := range slices.Concat(Members(r.Values), changes) {
			before[m.Key] = m.Value
		}
		r.Before, _ = json.Marshal(before)
	}
	return r
}
