package message

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"

	"github.com/relsync/relsync/internal/core/text"
)

// Hash returns an identity for some texts and some JSON, however that is spaced and ordered. It is never 0.
func Hash(value json.RawMessage, texts ...string) uint64 {
	content := make([]byte, 0, 512)
	for _, s := range texts {
		content = append(binary.AppendUvarint(content, uint64(len(s))), s...)
	}
	sum := sha256.Sum256(appendCanonical(content, bytes.TrimSpace(value), 0))
	return max(binary.BigEndian.Uint64(sum[:]), 1)
}

// MaxDepth bounds the nesting that is looked into, because each level reads all that is below it.
const MaxDepth = 32

func appendCanonical(out []byte, value json.RawMessage, depth int) []byte {
	switch {
	case len(value) == 0 || depth > MaxDepth:
	case value[0] == '"' && bytes.IndexByte(value, '\\') >= 0:
		return append(append(append(out, '"'), text.Unquote(value)...), '"', 0)
	case value[0] == '[':
		out = append(out, '[')
		text.Elements(value, func(_ int, element []byte) { out = appendCanonical(out, element, depth+1) })
		return append(out, ']')
	case value[0] == '{':
		out = append(out, '{')
		for _, m := range gather(make(Object, 0, 16), value) {
			out = appendCanonical(append(append(out, m.Key...), 0), m.Value, depth+1)
		}
		return append(out, '}')
	}
	return append(append(out, value...), 0)
}
