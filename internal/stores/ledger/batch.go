package ledger

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// Batch is one entry of the journal: what some events change in the ledger.
//
// It is stored as one line of JSON, and then its records as keys and values with their lengths.
// The records are most of it, and as JSON they would have to be turned into base64.
type Batch struct {
	// Previous is the ID of the batch before this one.
	Previous string `json:"previous"`
	// Checkpoint is the ledger's once it has this batch. Its field Batch is this batch's ID.
	Checkpoint Checkpoint `json:"checkpoint"`
	// Records has the new value of each key that changes. Only format 1 has them in the JSON.
	Records map[string][]byte `json:"records,omitempty"`
	// Letters is only in format 1. Reading a batch adds them to its Records.
	Letters map[uint64]deadletter.Letter `json:"letters,omitempty"`
	// Pieces has the updates of an event that is too large for one write to SpiceDB.
	// If its worker crashes between two of the writes, the next one finishes it from here.
	Pieces Updates `json:"pieces,omitempty"`
}

func encodeBatch(batch Batch) []byte {
	records := batch.Records
	batch.Records = nil
	data, _ := json.Marshal(batch)

	// Every batch of a backlog passes here, so the buffer grows only once.
	const roomForLengths = 6
	size := len("\n")
	for key, value := range records {
		size += len(key) + len(value) + roomForLengths
	}
	data = slices.Grow(data, size)

	data = append(data, '\n')
	for key, value := range records {
		data = record.AppendPair(data, key, value)
	}
	return data
}

// decodeBatch is the inverse of encodeBatch. Any error but names.ErrNewerFormat means damage.
func decodeBatch(data []byte) (*Batch, error) {
	head, rest, _ := bytes.Cut(data, []byte("\n"))
	batch := &Batch{Records: map[string][]byte{}}
	err := json.Unmarshal(head, batch)
	version := batch.Checkpoint.Version
	if version > Version {
		return nil, fmt.Errorf("the journal has format %d and this relsync reads %d: %w",
			version, Version, names.ErrNewerFormat)
	}
	if err != nil {
		return nil, err
	}

	pairs := bytes.NewReader(rest)
	for pairs.Len() > 0 {
		key, value, err := record.ReadPair(pairs)
		if err != nil {
			return nil, err
		}
		batch.Records[key] = value
	}
	for sequence, letter := range batch.Letters {
		batch.Records[record.DeadLetters.Key(deadletter.Key(sequence))] = letter.Encode()
	}
	return batch, nil
}
