package wire

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"slices"
)

// fingerprint hashes an event's content, whatever the order of its fields and its spacing.
func fingerprint(fields map[string]json.RawMessage, attributes ...string) uint64 {
	return digest(fields, attributes, compact)
}

// identity is fingerprint for content that a sidecar may have parsed and written again.
func identity(fields map[string]json.RawMessage, attributes ...string) uint64 {
	return digest(fields, attributes, canonical)
}

func digest(fields map[string]json.RawMessage, attributes []string, normal func(json.RawMessage) []byte) uint64 {
	content, keys := make([]byte, 0, 512), make([]string, 0, 8)
	for _, attribute := range attributes {
		content = append(binary.AppendUvarint(content, uint64(len(attribute))), attribute...)
	}
	for key := range fields {
		keys = append(keys, key)
	}
	slices.Sort(keys)
	for _, key := range keys {
		value := normal(fields[key])
		content = append(binary.AppendUvarint(content, uint64(len(key))), key...)
		content = append(binary.AppendUvarint(content, uint64(len(value))), value...)
	}
	sum := sha256.Sum256(content)
	return max(binary.BigEndian.Uint64(sum[:]), 1)
}

func compact(value json.RawMessage) []byte {
	var out bytes.Buffer
	if len(value) > 0 && (value[0] == '[' || value[0] == '{') && json.Compact(&out, value) == nil {
		return out.Bytes()
	}
	return value
}

// canonical also sorts the keys of nested objects, and writes each string in one way.
func canonical(value json.RawMessage) []byte {
	if !bytes.ContainsAny(value, "{\\\u2028\u2029") {
		return compact(value)
	}
	var parsed any
	var out bytes.Buffer
	decoder, encoder := json.NewDecoder(bytes.NewReader(value)), json.NewEncoder(&out)
	decoder.UseNumber()
	encoder.SetEscapeHTML(false)
	if decoder.Decode(&parsed) != nil || encoder.Encode(parsed) != nil {
		return value
	}
	return bytes.TrimSpace(out.Bytes())
}
