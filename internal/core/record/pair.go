package record

import (
	"encoding/binary"
	"errors"
	"io"
)

// PairReader is what ReadPair reads from.
type PairReader interface {
	io.Reader
	io.ByteReader
}

// AppendPair appends a key and its value, as the journal and snapshots hold them.
func AppendPair(data []byte, key string, value []byte) []byte {
	data = binary.AppendUvarint(data, uint64(len(key)))
	data = append(data, key...)
	data = binary.AppendUvarint(data, uint64(len(value)))
	return append(data, value...)
}

// ReadPair is the inverse of AppendPair.
func ReadPair(in PairReader) (key string, value []byte, err error) {
	keyBytes, err := readWithLength(in)
	if err != nil {
		return "", nil, err
	}
	value, err = readWithLength(in)
	if err != nil {
		return "", nil, err
	}
	return string(keyBytes), value, nil
}

func readWithLength(in PairReader) ([]byte, error) {
	// NATS takes no larger message, so a larger length is damage.
	const longest = 64 << 20
	length, err := binary.ReadUvarint(in)
	if err != nil {
		return nil, err
	}
	if length > longest {
		return nil, errors.New("a length is impossible")
	}
	data := make([]byte, length)
	_, err = io.ReadFull(in, data)
	return data, err
}
