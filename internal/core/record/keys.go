package record

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
)

// Class groups the keys of the state by who needs them.
type Class string

// The classes. Heads and TuplePages alone give every tuple.
const (
	// Heads are the records themselves. Their key is the resource's ID.
	Records    Class = "r"
	TuplePages Class = "p"
	// MemoryPages are needed only to apply the next event.
	BookkeepingPages Class = "s"
	HistoryPages     Class = "h"
	DeadLetters      Class = "l"
	Blobs            Class = "b"
)

// Key returns the key for a name in a class. No ID holds a #.
func (c Class) Key(name string) string {
	if c == Records {
		return name
	}
	return "#" + string(c) + name
}

// Split is the inverse of Key.
func SplitKey(key string) (class Class, name string) {
	if len(key) < 2 || key[0] != '#' {
		return Records, key
	}
	return Class(key[1:2]), key[2:]
}

func (c Class) numbered(name string, n uint64) string {
	return c.Key(name + "#" + strconv.FormatUint(n, 10))
}

func splitPageKey(name string) (id, slot string) {
	id, rest, _ := strings.Cut(name, "#")
	slot, _, _ = strings.Cut(rest, "#")
	return id, slot
}

// maxChunk keeps a value under the smallest limit on messages that NATS is run with.
const maxChunk = 8 << 10

// Blob returns the bytes stored under a name, or nil.
func (e *Edit) Blob(name string) (data []byte) {
	for _, chunk := range e.Read(e.blobKeys(name)...) {
		data = append(data, chunk...)
	}
	return data
}

func (e *Edit) blobKeys(name string) []string {
	count, _ := strconv.Atoi(string(e.Read(Blobs.Key(name))[0]))
	keys := make([]string, count)
	for i := range keys {
		keys[i] = Blobs.numbered(name, uint64(i))
	}
	return keys
}

// NewBlob stores bytes of any size under a name that holds none.
func (e *Edit) NewBlob(name string, data []byte) {
	var count uint64
	for ; len(data) > 0; count++ {
		size := min(len(data), maxChunk)
		e.Write(Blobs.numbered(name, count), data[:size])
		data = data[size:]
	}
	e.Write(Blobs.Key(name), strconv.AppendUint(nil, count, 10))
}

// DeleteBlob removes what is stored under a name.
func (e *Edit) DeleteBlob(name string) {
	for _, key := range append(e.blobKeys(name), Blobs.Key(name)) {
		e.Write(key, nil)
	}
}

// AppendPair appends a key and its value, as the journal and snapshots hold them.
func AppendPair(data []byte, key string, value []byte) []byte {
	data = append(binary.AppendUvarint(data, uint64(len(key))), key...)
	return append(binary.AppendUvarint(data, uint64(len(value))), value...)
}

// ReadPair is the inverse of AppendPair.
func ReadPair(in interface {
	io.Reader
	io.ByteReader
}) (key string, value []byte, err error) {
	const longest = 64 << 20 // NATS's own ceiling
	var parts [2][]byte
	for i := range parts {
		length, err := binary.ReadUvarint(in)
		if err != nil || length > longest {
			return "", nil, cmp.Or(err, errors.New("a length is impossible"))
		}
		parts[i] = make([]byte, length)
		if _, err := io.ReadFull(in, parts[i]); err != nil {
			return "", nil, err
		}
	}
	return string(parts[0]), parts[1], nil
}

// Over returns the value of each key: the one above, or else the one below.
func Over[Value ~[]byte](keys []string, above func(string) Value, below func(...string) ([]Value, error)) ([]Value, error) {
	missing := keys
	if has := func(key string) bool { return above(key) != nil }; slices.ContainsFunc(keys, has) {
		missing = slices.DeleteFunc(slices.Clone(keys), has)
	}
	rest, err := below(missing...)
	if err != nil || len(missing) == len(keys) {
		return rest, err
	}
	values := make([]Value, len(keys))
	for i, key := range keys {
		if values[i] = above(key); values[i] == nil {
			values[i], rest = rest[0], rest[1:]
		}
	}
	return values, nil
}
