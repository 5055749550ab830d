package snapshot

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"

	"github.com/klauspost/compress/s2"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/ledger"
)

const (
	// Format 1 had no snapshots. Format 2 has the same layout as this one.
	oldestVersion = 2
	version       = 3
	firstLine     = "relsync snapshot %d\n"

	// No key of the state is one of these.
	headerKey   = "#"
	checksumKey = ""
)

// Header says what a snapshot is of.
type Header struct {
	Checkpoint ledger.Checkpoint `json:"checkpoint"`
	// Namespace is the deployment's namespace in SpiceDB.
	Namespace string `json:"namespace"`
	// Policy is the one in force, as package policylog encodes it.
	Policy []byte `json:"policy"`
	// Alarms are those of a backup that say that its state may lack revocations.
	Alarms []string `json:"alarms,omitempty"`
}

// Pairs passes on the keys of a state and their values. A value is valid until each returns.
type Pairs func(each func(key string, value []byte) error) error

// Write writes a snapshot, and returns how many keys of the state it has.
func Write(out io.Writer, header Header, pairs Pairs) (keys int, err error) {
	if _, err := fmt.Fprintf(out, firstLine, version); err != nil {
		return 0, err
	}
	compressed := s2.NewWriter(out, s2.WriterConcurrency(1))
	keys, err = writePairs(compressed, header, pairs)
	closeErr := compressed.Close()
	if err != nil {
		return keys, err
	}
	return keys, closeErr
}

// writePairs writes the header, the state and the checksum.
func writePairs(out io.Writer, header Header, pairs Pairs) (keys int, err error) {
	sum := sha256.New()
	var buffer []byte
	write := func(key string, value []byte) error {
		buffer = record.AppendPair(buffer[:0], key, value)
		sum.Write(buffer)
		_, err := out.Write(buffer)
		return err
	}

	encodedHeader, _ := json.Marshal(header)
	if err := write(headerKey, encodedHeader); err != nil {
		return 0, err
	}
	err = pairs(func(key string, value []byte) error {
		keys++
		return write(key, value)
	})
	if err != nil {
		return keys, err
	}
	return keys, write(checksumKey, sum.Sum(nil))
}
