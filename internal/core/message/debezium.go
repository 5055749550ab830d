package message

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/rawjson"
)

// debeziumAttributePrefix starts the CloudEvent attributes that hold the operation and the source.
const debeziumAttributePrefix = "iodebezium"

var debeziumOperations = map[string]Operation{"c": Insert, "u": Update, "d": Delete, "r": Read, "t": Truncate}

// debeziumSourceKeys are the keys of a source that debeziumRow reads.
var debeziumSourceKeys = []string{"schema", "db", "table", "lsn", "file", "pos", "row", "sequence"}

// unwrapConnectPayload removes the wrapper that Kafka Connect adds when schemas are enabled. It
// returns the data that is left, and its members.
func unwrapConnectPayload(data json.RawMessage) (json.RawMessage, rawjson.Object) {
	body := rawjson.ParseObject(data)
	if !body.Has("schema") || !body.Has("payload") {
		return data, body
	}
	payload := body.Get("payload")
	return payload, rawjson.ParseObject(payload)
}

func isDebezium(body rawjson.Object) bool {
	return body.Has("op") && rawjson.IsObject(body.Get("source"))
}

// debeziumPlainRow reads a change whose operation and source are in its body.
func debeziumPlainRow(body rawjson.Object) *Row {
	rawSource := body.Get("source")
	// A source has many keys, and every row has one, so only those in use are decoded.
	source := rawjson.AppendSelected(make(rawjson.Object, 0, 8), rawSource, debeziumSourceKeys)
	return debeziumRow(body.Text("op"), body, source, rawSource)
}

// debeziumCloudEventRow reads a change whose operation and source are a CloudEvent's attributes.
func debeziumCloudEventRow(m *Message, op string, body rawjson.Object) *Row {
	var source rawjson.Object
	m.Attributes(func(name string, value json.RawMessage) {
		if key, found := strings.CutPrefix(name, debeziumAttributePrefix); found {
			source = append(source, rawjson.Member{Key: key, Value: value})
		}
	})
	return debeziumRow(op, body, source, m.attribute("id"))
}

// debeziumRow returns nil for an operation that it does not know, and for a change with no table.
func debeziumRow(op string, body, source rawjson.Object, origin json.RawMessage) *Row {
	if op == "m" {
		return noise("a logical decoding message")
	}
	operation, known := debeziumOperations[op]
	table := source.Text("table")
	if !known || table == "" {
		return nil
	}
	// MySQL has databases where Postgres has schemas.
	schema := cmp.Or(source.Text("schema"), source.Text("db"))
	r := &Row{
		Operation: operation,
		Table:     qualifiedTable(schema, table),
		Position:  debeziumPosition(source),
		origin:    origin,
	}
	if operation == Delete {
		r.Values = body.Get("before")
	} else {
		r.Values = body.Get("after")
		r.Before = body.Get("before")
	}

	// Postgres's sequence is a list inside a string, "[\"previous commit\",\"this change\"]".
	// The change's own commit comes after that previous one.
	r.Committed = r.Position
	if previousCommit, _, found := bytes.Cut(source.Get("sequence"), []byte(",")); found {
		r.Committed = parsePosition(string(bytes.Trim(previousCommit, `["\ `)))
	}
	return r
}

// debeziumPosition returns Postgres's LSN, or else the place in MySQL's binary log.
func debeziumPosition(source rawjson.Object) string {
	if lsn := parsePosition(source.Text("lsn")); lsn != "" {
		return lsn
	}
	offset := source.Text("pos")
	if parsePosition(offset) == "" {
		return ""
	}
	// The files are numbered, as in mysql-bin.000003. Fixed widths make the three parts one number.
	file := source.Text("file")
	fileNumber := file[strings.LastIndexByte(file, '.')+1:]
	return parsePosition(fmt.Sprintf("%s%020s%010s", fileNumber, offset, source.Text("row")))
}

// debeziumNoise recognises Debezium's messages that are about no row. It returns nil for others.
func debeziumNoise(data json.RawMessage, body rawjson.Object) *Row {
	switch {
	case len(data) == 0 || rawjson.IsNull(data):
		return noise("a tombstone")
	case len(body) == 1 && body.Has("ts_ms"):
		return noise("a heartbeat")
	case body.Has("source") && (body.Has("ddl") || body.Has("tableChanges")):
		return noise("a schema change")
	case body.Has("event_count") && (body.Text("status") == "BEGIN" || body.Text("status") == "END"):
		return noise("a transaction's boundary")
	}
	return nil
}

func noise(description string) *Row { return &Row{Operation: Noise, Table: description} }
