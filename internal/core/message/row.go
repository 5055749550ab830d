package message

import (
	"bytes"
	"encoding/json"
	"fmt"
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
