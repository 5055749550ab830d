package message

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
)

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
