package message

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/relsync/relsync/internal/core/rawjson"
)

// Operation is what happened to a row.
type Operation string

// The operations.
const (
	Insert   Operation = "insert"
	Update   Operation = "update"
	Delete   Operation = "delete"
	Truncate Operation = "truncate"
	// Read is a row of a snapshot.
	Read Operation = "read"
	// Noise is a connector's message that is about no row, such as a heartbeat.
	Noise Operation = "noise"
)

// Row is a change to a table.
type Row struct {
	Operation Operation
	// Table is schema.table. For Noise it describes the message instead, as in "a heartbeat".
	Table string
	// Values has the columns after the change. For a delete it has the old ones that were sent.
	Values json.RawMessage
	// Before has the old columns of an update, if any were sent.
	Before json.RawMessage
	// Position orders the changes to one row. It is a decimal number, or empty if it is unknown.
	Position string
	// Committed is a lower bound for the position of the change's commit, or empty if it is unknown.
	Committed string
	// origin is the connector's metadata. If there is no position, it tells this change from
	// another with the same values.
	origin json.RawMessage
}

// Identity is equal for copies of the change. It is 0 if a copy cannot be told from the same
// change made again.
func (r *Row) Identity() uint64 {
	switch {
	case r.Position != "":
		return Hash(r.Values, r.Table, string(r.Operation), r.Position)
	case r.origin != nil:
		origin := strconv.FormatUint(Hash(r.origin), 36)
		return Hash(r.Values, r.Table, string(r.Operation), origin)
	}
	return 0
}

// Row recognises a message of Debezium or Sequin. It returns nil for any other.
func (m *Message) Row() *Row {
	// In its CloudEvents format, Debezium moves the operation and the source into attributes.
	op := rawjson.Text(m.attribute(debeziumAttributePrefix + "op"))
	if op == "" && !m.mayBeNoise() && !mentionsOperation(m.Data) {
		// Most messages that are not rows leave here, before their data is parsed.
		return nil
	}

	data, body := unwrapConnectPayload(m.Data)
	switch {
	case op != "":
		return debeziumCloudEventRow(m, op, body)
	case isDebezium(body):
		return debeziumPlainRow(body)
	case isSequin(body):
		return sequinRow(body)
	case m.mayBeNoise():
		return debeziumNoise(data, body)
	}
	return nil
}

// mayBeNoise rules out unreadable data, and other producers' CloudEvents. Noise is recognised by
// weak signs, such as an empty payload, which those could have as well.
func (m *Message) mayBeNoise() bool {
	if m.DataErr != nil {
		return false
	}
	return !m.Enveloped || strings.HasPrefix(m.Type, "io.debezium.")
}

// mentionsOperation looks for the keys under which Debezium and Sequin put the operation.
func mentionsOperation(data []byte) bool {
	return bytes.Contains(data, []byte(`"op"`)) || bytes.Contains(data, []byte(`"action"`))
}

// qualifiedTable returns schema.table, or the table alone if there is no schema.
func qualifiedTable(schema, table string) string {
	return strings.TrimPrefix(schema+"."+table, ".")
}

const maxPositionDigits = 64

// parsePosition returns a position as a decimal number with no leading zeros. It also takes an LSN
// as Postgres prints it, such as 16/B374D848. It returns "" for 0, and for what is not a position.
func parsePosition(position string) string {
	if high, low, isLSN := strings.Cut(position, "/"); isLSN {
		number, _ := strconv.ParseUint(fmt.Sprintf("%s%08s", high, low), 16, 64)
		position = strconv.FormatUint(number, 10)
	}
	isNotDigit := func(r rune) bool { return r < '0' || r > '9' }
	if len(position) > maxPositionDigits || strings.ContainsFunc(position, isNotDigit) {
		return ""
	}
	return strings.TrimLeft(position, "0")
}
