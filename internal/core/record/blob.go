package record

import (
	"slices"
	"strconv"
)

// A blob is bytes of any size in the state, such as the policy or a dead letter's message.
// Its own key holds the number of its chunks, and each chunk has a key.

// maxChunk keeps a value under the smallest limit on messages that NATS is run with.
const maxChunk = 8 << 10

// Blob returns the bytes stored under a name, or nil.
func (e *Edit) Blob(name string) []byte {
	var data []byte
	for _, chunk := range e.Read(e.chunkKeys(name)...) {
		data = append(data, chunk...)
	}
	return data
}

func (e *Edit) chunkKeys(name string) []string {
	count, _ := strconv.Atoi(string(e.Read(Blobs.Key(name))[0]))
	keys := make([]string, count)
	for i := range keys {
		keys[i] = Blobs.numberedKey(name, uint64(i))
	}
	return keys
}

// NewBlob stores bytes under a name that holds none.
func (e *Edit) NewBlob(name string, data []byte) {
	var count uint64
	for chunk := range slices.Chunk(data, maxChunk) {
		e.Write(Blobs.numberedKey(name, count), chunk)
		count++
	}
	e.Write(Blobs.Key(name), strconv.AppendUint(nil, count, 10))
}

// DeleteBlob removes what is stored under a name.
func (e *Edit) DeleteBlob(name string) {
	for _, key := range e.chunkKeys(name) {
		e.Write(key, nil)
	}
	e.Write(Blobs.Key(name), nil)
}
