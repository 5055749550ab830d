package ledger

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/stream"
)

const partsHeader = "Relsync-Parts"

// Journal holds what each batch will change in the ledger. It is written before
// SpiceDB, and the cursor names the entry that committed. After a crash the next
// worker copies those entries into the ledger. It need not translate the events
// again, which a changed policy, or SpiceDB being ahead, would get wrong.
type Journal struct {
	stream     *stream.Stream
	deployment string
}

// OpenJournal opens a deployment's journal, and creates it if it is missing.
func OpenJournal(ctx context.Context, js jetstream.JetStream, deployment string, how stream.OpenOptions) (*Journal, error) {
	s, _, err := stream.Ensure(ctx, js, jetstream.StreamConfig{
		Name: deployment + "_JOURNAL", Description: "relsync: the last batches, for recovery",
		Subjects: []string{names.Own(deployment, "journal.>")},
	}, how)
	return &Journal{s, deployment}, err
}

func (j *Journal) subject(batch string, part int) string {
	return names.Own(j.deployment, "journal."+batch+"."+strconv.Itoa(part))
}

// Write stores a batch, and returns the sequence at which it starts.
func (j *Journal) Write(ctx context.Context, batch Batch) (uint64, error) {
	records := batch.Records
	batch.Records = nil
	data, _ := json.Marshal(batch)
	size := 1
	for key, value := range records {
		size += len(key) + len(value) + 6
	}
	data = append(slices.Grow(data, size), '\n')
	for key, value := range records {
		data = record.AppendPair(data, key, value)
	}
	parts := slices.Collect(slices.Chunk(data, int(max(j.stream.JS.Conn().MaxPayload()/2, 1024))))
	messages := make([]*nats.Msg, len(parts))
	for i, part := range parts {
		messages[i] = &nats.Msg{Subject: j.subject(batch.Checkpoint.Batch, i), Data: part, Header: nats.Header{partsHeader: {strconv.Itoa(len(parts))}}}
	}
	sequences, err := j.stream.Append(ctx, messages...)
	if err != nil {
		return 0, err
	}
	return sequences[0], nil
}

// Read returns a batch, or nil if it is gone.
func (j *Journal) Read(ctx context.Context, id string) (*Batch, error) {
	var data []byte
	for part, parts := 0, 1; part < parts; part++ {
		message, err := j.stream.Last(ctx, j.subject(id, part))
		if err != nil || message.Sequence == 0 {
			return nil, err
		}
		parts, _ = strconv.Atoi(message.Header.Get(partsHeader))
		data = append(data, message.Data...)
	}
	batch := Batch{Records: map[string][]byte{}}
	head, rest, _ := bytes.Cut(data, []byte("\n"))
	err := json.Unmarshal(head, &batch)
	if batch.Checkpoint.Version > Version {
		return nil, fmt.Errorf("the journal has format %d and this relsync reads %d: %w", batch.Checkpoint.Version, Version, names.ErrNewerFormat)
	}
	for pairs := bytes.NewReader(rest); err == nil && pairs.Len() > 0; {
		var key string
		var value []byte
		key, value, err = record.ReadPair(pairs)
		batch.Records[key] = value
	}
	if err != nil {
		return nil, fmt.Errorf("journal entry %s is damaged; purge stream %s and relsync rebuilds the ledger: %w", id, j.stream.Name, err)
	}
	for sequence, letter := range batch.Letters {
		batch.Records[record.DeadLetters.Key(deadletter.Key(sequence))] = letter.Encode()
	}
	return &batch, nil
}

// End returns the sequence after the last entry.
func (j *Journal) End(ctx context.Context) (uint64, error) {
	info, err := j.stream.Info(ctx)
	if err != nil {
		return 0, err
	}
	return info.State.LastSeq + 1, nil
}

// Trim drops the entries before a sequence, which the ledger must hold by now.
func (j *Journal) Trim(ctx context.Context, before uint64) error {
	return j.stream.Purge(ctx, before, "")
}
