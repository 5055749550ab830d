package message

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
)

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
