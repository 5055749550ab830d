package message

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"

	"github.com/relsync/relsync/internal/core/rawjson"
)

// MaxDepth is how deep into nested JSON relsync looks. Each level scans all that is below it, so
// without a limit the work would be quadratic.
const MaxDepth = 32

// Hash returns an identity for some texts and a JSON value, which may be nil. The value's spacing
// and the order of its keys do not count. The ledger stores the result, so it must never change.
func Hash(value json.RawMessage, texts ...string) uint64 {
	content := make([]byte, 0, 512)
	for _, s := range texts {
		content = AppendWithLength(content, s)
	}
	content = appendCanonical(content, bytes.TrimSpace(value), 0)
	return Sum(content)
}

// AppendWithLength adds a part to what is to be hashed. The length keeps "a", "bc" from hashing
// like "ab", "c".
func AppendWithLength[Part string | []byte](content []byte, part Part) []byte {
	content = binary.AppendUvarint(content, uint64(len(part)))
	return append(content, part...)
}

// Sum hashes content to an identity. It never returns 0, which stands for no identity.
func Sum(content []byte) uint64 {
	sum := sha256.Sum256(content)
	return max(binary.BigEndian.Uint64(sum[:]), 1)
}

// appendCanonical writes a value with its keys sorted and its strings unescaped. The result is
// not JSON: a zero byte ends each key and each scalar.
func appendCanonical(out []byte, value json.RawMessage, depth int) []byte {
	switch {
	case depth > MaxDepth:
		out = append(out, value...)
		return append(out, 0)

	case rawjson.IsArray(value):
		out = append(out, '[')
		for _, element := range rawjson.Elements(value) {
			out = appendCanonical(out, element, depth+1)
		}
		return append(out, ']')

	case rawjson.IsObject(value):
		// Unlike ParseObject, this keeps the members on the stack.
		members := rawjson.AppendMembers(make(rawjson.Object, 0, 16), value)
		members.Sort()
		out = append(out, '{')
		for _, m := range members {
			out = append(out, m.Key...)
			out = append(out, 0)
			out = appendCanonical(out, m.Value, depth+1)
		}
		return append(out, '}')

	case rawjson.IsString(value) && bytes.IndexByte(value, '\\') >= 0:
		out = append(out, '"')
		out = append(out, rawjson.Unquote(value)...)
		return append(out, '"', 0)
	}
	out = append(out, value...)
	return append(out, 0)
}
