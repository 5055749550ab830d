package message

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/rawjson"
)

// Postgres stores a large value apart from its row (TOAST), and leaves it out of an update that
// does not change it. A connector then sends one of these placeholders in that column.
const (
	sequinPlaceholder   = "unchanged_toast"
	debeziumPlaceholder = "__debezium_unavailable_value"
	// debeziumPlaceholderUUID is the name-based UUID of the placeholder's bytes.
	debeziumPlaceholderUUID = "b68a35a7-17ad-35b3-af2a-ae46edb4545a"
)

// Debezium's placeholder, as it comes in a column of bytes and in an array of numbers.
var (
	debeziumPlaceholderBase64  = base64.StdEncoding.EncodeToString([]byte(debeziumPlaceholder))
	debeziumPlaceholderNumbers = strings.ReplaceAll(fmt.Sprintf("%d", []byte(debeziumPlaceholder)), " ", ",")
)

// maxPlaceholderSize spares large values the work of being compared.
const maxPlaceholderSize = 512

// Unchanged reports whether a column holds a placeholder for an unchanged TOAST value.
func Unchanged(value json.RawMessage) bool {
	switch {
	case len(value) > maxPlaceholderSize:
		return false
	case rawjson.IsString(value):
		return isPlaceholderText(rawjson.Unquote(value))
	case rawjson.IsObject(value):
		return rawjson.ParseObject(value).Has(debeziumPlaceholder)
	case rawjson.IsArray(value):
		return isPlaceholderArray(value)
	}
	return false
}

func isPlaceholderText(s string) bool {
	switch s {
	case sequinPlaceholder, debeziumPlaceholder, debeziumPlaceholderBase64, debeziumPlaceholderUUID:
		return true
	}
	// An hstore comes as JSON inside a string, with the placeholder as its key.
	return strings.HasPrefix(s, `{"`+debeziumPlaceholder+`"`)
}

// isPlaceholderArray recognises the placeholder's bytes as numbers, and an array whose only
// element is a placeholder.
func isPlaceholderArray(array json.RawMessage) bool {
	compact := strings.Join(strings.Fields(string(array)), "")
	if compact == debeziumPlaceholderNumbers {
		return true
	}
	inner := compact[1 : len(compact)-1]
	isOneString := strings.HasPrefix(inner, `"`) && !strings.Contains(inner, ",")
	return isOneString && isPlaceholderText(rawjson.Unquote(json.RawMessage(inner)))
}
