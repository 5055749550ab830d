package message

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Operation is what happened to a row.
type Operation string

// The operations. Read is a row of a snapshot, and Noise a connector's message about no row.
const (
	Insert   Operation = "insert"
	Update   Operation = "update"
	Delete   Operation = "delete"
	Read     Operation = "read"
	Truncate Operation = "truncate"
	Noise    Operation = "noise"
)

// Row is a change to a table.
type Row struct {
	Operation Operation
	// Table is schema.table. For Noise it says what the message is.
	Table string
	// Values are the columns now or, of a delete, those that it carries. Before are the old ones that an update carries.
	Values, Before json.RawMessage
	// Position orders the changes to one row. It is all digits, or empty.
	Position string
	// Committed is the least that the change's commit can have as its position, and is empty if there is no telling.
	Committed string
	// origin is what else tells this change from one with the same values.
	origin json.RawMessage
}

// Identity is equal for copies of the change, or is 0 if nothing tells them from repeats.
func (r *Row) Identity() uint64 {
	if r.Position != "" {
		return Hash(r.Values, r.Table, string(r.Operation), r.Position)
	} else if r.origin == nil {
		return 0
	}
	return Hash(r.Values, r.Table, string(r.Operation), strconv.FormatUint(Hash(r.origin), 36))
}

// Row recognises a message of Debezium or Sequin. It returns nil for any other.
func (m *Message) Row() *Row {
	data, op := m.Data, textOf(m.Attribute("iodebeziumop"))
	foreign := m.DataErr != nil || m.Enveloped && !strings.HasPrefix(m.Type, "io.debezium.")
	if foreign && op == "" && !bytes.Contains(data, []byte(`"op"`)) && !bytes.Contains(data, []byte(`"action"`)) {
		return nil
	}
	body := Members(data)
	if body.Has("schema") && body.Has("payload") {
		data = body.Get("payload")
		body = Members(data)
	}
	switch source := body.Get("source"); {
	case op != "":
		var source Object
		m.Attributes(func(name string, value json.RawMessage) {
			if name, found := strings.CutPrefix(name, "iodebezium"); found {
				source = append(source, Member{name, value})
			}
		})
		return debezium(op, body, source.Sorted(), m.Attribute("id"))
	case body.Has("op") && source != nil && source[0] == '{':
		return debezium(body.Text("op"), body, pick(make(Object, 0, 8), source, sourceKeys...), source)
	case body.Has("action") && Members(body.Get("metadata")).Has("table_name"):
		return sequin(body)
	case foreign:
		return nil
	case len(data) == 0 || string(data) == "null":
		return &Row{Operation: Noise, Table: "a tombstone"}
	case len(body) == 1 && body.Has("ts_ms"):
		return &Row{Operation: Noise, Table: "a heartbeat"}
	case body.Has("source") && (body.Has("ddl") || body.Has("tableChanges")):
		return &Row{Operation: Noise, Table: "a schema change"}
	case body.Has("event_count") && (body.Text("status") == "BEGIN" || body.Text("status") == "END"):
		return &Row{Operation: Noise, Table: "a transaction's boundary"}
	}
	return nil
}

var operations = map[string]Operation{"c": Insert, "u": Update, "d": Delete, "r": Read, "t": Truncate}

// sourceKeys are those that debezium reads.
var sourceKeys = []string{"schema", "db", "table", "lsn", "file", "pos", "row", "sequence"}

func debezium(op string, body, source Object, origin json.RawMessage) *Row {
	r := &Row{
		Operation: operations[op],
		Table:     qualified(cmp.Or(source.Text("schema"), source.Text("db")), source.Text("table")),
		Values:    body.Get("after"), Before: body.Get("before"), Position: digits(source.Text("lsn")), origin: origin,
	}
	switch {
	case op == "m":
		return &Row{Operation: Noise, Table: "a logical decoding message"}
	case r.Operation == "" || source.Text("table") == "":
		return nil
	case r.Operation == Delete:
		r.Values, r.Before = r.Before, nil
	}
	// MySQL has a place in a numbered file.
	if file := source.Text("file"); r.Position == "" && digits(source.Text("pos")) != "" {
		r.Position = digits(fmt.Sprintf("%s%020s%010s", file[strings.LastIndexByte(file, '.')+1:], source.Text("pos"), source.Text("row")))
	}
	// The first of these two is the commit before this change's own.
	r.Committed = r.Position
	if before, _, found := bytes.Cut(source.Get("sequence"), []byte(",")); found {
		r.Committed = digits(string(bytes.Trim(before, `["\ `)))
	}
	return r
}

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

func qualified(schema, table string) string { return strings.TrimPrefix(schema+"."+table, ".") }

// digits returns a position as a number, also one that is written as Postgres does. It is empty for 0 and for anything else.
func digits(position string) string {
	if high, low, found := strings.Cut(position, "/"); found {
		number, _ := strconv.ParseUint(fmt.Sprintf("%s%08s", high, low), 16, 64)
		position = strconv.FormatUint(number, 10)
	}
	if strings.ContainsFunc(position, func(r rune) bool { return r < '0' || r > '9' }) || len(position) > 64 {
		return ""
	}
	return strings.TrimLeft(position, "0")
}

const (
	unavailable = "__debezium_unavailable_value"
	// unavailableUUID is the name-based UUID of those bytes.
	unavailableUUID = "b68a35a7-17ad-35b3-af2a-ae46edb4545a"
)

// The marker as Debezium writes it in columns that cannot hold its text.
var (
	unavailableBytes   = base64.StdEncoding.EncodeToString([]byte(unavailable))
	unavailableNumbers = strings.ReplaceAll(fmt.Sprintf("%d", []byte(unavailable)), " ", ",")
)

// Unchanged reports whether a column holds a connector's marker for a TOAST value that the change did not touch.
func Unchanged(value json.RawMessage) bool {
	if len(value) > 512 {
		return false
	}
	switch value[0] {
	case '"':
		s := textOf(value)
		return s == unavailable || s == "unchanged_toast" || s == unavailableBytes || s == unavailableUUID || strings.HasPrefix(s, `{"`+unavailable+`"`)
	case '{':
		return Members(value).Has(unavailable)
	case '[':
		elements := strings.Join(strings.Fields(string(value)), "")
		return elements == unavailableNumbers || len(elements) > 4 && elements[1] == '"' && !strings.Contains(elements, ",") && Unchanged(json.RawMessage(elements[1:len(elements)-1]))
	}
	return false
}
