// Package snapshot is the whole state at one position of the log, as one
// checksummed run of bytes: in NATS's object store, or in a backup file.
package snapshot

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/s2"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/ledger"
)

// A snapshot is a line that gives the format, then an S2 stream of keys and
// values: the header first, and last, under no key, the SHA-256 of all before.
const (
	version   = 2
	firstLine = "relsync snapshot %d\n"
	headerKey = "#"
)

// ErrDamaged means that the bytes are not a whole snapshot.
var ErrDamaged = errors.New("it is damaged or cut short")

// Header says what a snapshot is of.
type Header struct {
	Checkpoint ledger.Checkpoint `json:"checkpoint"`
	// Namespace is that of the deployment, and Policy the one in force, as policylog encodes it.
	Namespace string `json:"namespace"`
	Policy    []byte `json:"policy"`
}

// Pairs passes on the keys of a state and their values. A value is good until each returns.
type Pairs func(each func(key string, value []byte) error) error

// Write writes a snapshot, and returns how many keys it has.
func Write(out io.Writer, header Header, pairs Pairs) (keys int, err error) {
	if _, err := fmt.Fprintf(out, firstLine, version); err != nil {
		return 0, err
	}
	compressed, sum := s2.NewWriter(out, s2.WriterConcurrency(1)), sha256.New()
	var buffer []byte
	write := func(key string, value []byte) error {
		buffer = record.AppendPair(buffer[:0], key, value)
		sum.Write(buffer)
		_, err := compressed.Write(buffer)
		return err
	}
	head, _ := json.Marshal(header)
	if err = write(headerKey, head); err == nil {
		err = pairs(func(key string, value []byte) error { keys++; return write(key, value) })
	}
	if err == nil {
		err = write("", sum.Sum(nil))
	}
	return keys, cmp.Or(err, compressed.Close())
}
