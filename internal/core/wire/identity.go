package wire

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/rawjson"
)

// The ledger stores the hashes in this file, so what goes into them must never change. That is
// also why they cannot share message.Hash's canonical form of JSON, which differs in its bytes.

// fingerprint hashes an event's content, whatever the order of its fields and its spacing.
func fingerprint(fields map[string]json.RawMessage, attributes ...string) uint64 {
	return hashEvent(fields, attributes, compact)
}

// identity is like fingerprint, but also survives a sidecar that parses the event and writes it
// again.
func identity(fields map[string]json.RawMessage, attributes ...string) uint64 {
	return hashEvent(fields, attributes, canonical)
}

func hashEvent(fields map[string]json.RawMessage, attributes []string, normalise func(json.RawMessage) []byte) uint64 {
	// With constant capacities, both slices stay on the stack for a typical event.
	content := make([]byte, 0, 512)
	keys := make([]string, 0, 8)

	for _, attribute := range attributes {
		content = message.AppendWithLength(content, attribute)
	}
	for key := range fields {
		keys = append(keys, key)
	}
	slices.Sort(keys)
	for _, key := range keys {
		content = message.AppendWithLength(content, key)
		content = message.AppendWithLength(content, normalise(fields[key]))
	}
	return message.Sum(content)
}

// compact removes the spaces between tokens.
func compact(value json.RawMessage) []byte {
	if !rawjson.IsArray(value) && !rawjson.IsObject(value) {
		return value
	}
	var out bytes.Buffer
	if err := json.Compact(&out, value); err != nil {
		return value
	}
	return out.Bytes()
}

// canonical is like compact, but also sorts the keys of objects and spells each string in one way.
func canonical(value json.RawMessage) []byte {
	// Decoding is slow. It changes only objects, escapes, and two characters that Go escapes.
	if !bytes.ContainsAny(value, "{\\\u2028\u2029") {
		return compact(value)
	}
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.UseNumber()
	var parsed any
	if err := decoder.Decode(&parsed); err != nil {
		return value
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(parsed); err != nil {
		return value
	}
	return bytes.TrimSpace(out.Bytes())
}
