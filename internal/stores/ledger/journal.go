package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/stream"
)

// partsHeader says how many messages a batch was split into.
const partsHeader = "Relsync-Parts"

// Journal holds the batches that the ledger may not have yet. The package's comment says why.
//
// It is a NATS stream. A batch can be larger than a message,
// so it goes in parts, on the subjects journal.<batch ID>.0, .1 and so on.
type Journal struct {
	stream     *stream.Stream
	deployment string
}

// OpenJournal opens a deployment's journal, and creates it if it is missing.
func OpenJournal(
	ctx context.Context, js jetstream.JetStream, deployment string, options stream.OpenOptions,
) (*Journal, error) {
	config := jetstream.StreamConfig{
		Name:        deployment + "_JOURNAL",
		Description: "relsync: the last batches, for recovery",
		Subjects:    []string{names.Own(deployment, "journal.>")},
	}
	s, _, err := stream.Ensure(ctx, js, config, options)
	if err != nil {
		return nil, err
	}
	return &Journal{stream: s, deployment: deployment}, nil
}

func (j *Journal) subject(id string, part int) string {
	return names.Own(j.deployment, "journal."+id+"."+strconv.Itoa(part))
}

// Write stores a batch, and returns the journal's sequence at which it starts.
func (j *Journal) Write(ctx context.Context, batch Batch) (uint64, error) {
	// Half of the largest message leaves ample room for the headers.
	partSize := int(max(j.stream.JS.Conn().MaxPayload()/2, 1024))
	parts := slices.Collect(slices.Chunk(encodeBatch(batch), partSize))
	messages := make([]*nats.Msg, len(parts))
	for i, part := range parts {
		messages[i] = &nats.Msg{
			Subject: j.subject(batch.Checkpoint.Batch, i),
			Header:  nats.Header{partsHeader: {strconv.Itoa(len(parts))}},
			Data:    part,
		}
	}
	sequences, err := j.stream.Append(ctx, messages...)
	if err != nil {
		return 0, err
	}
	return sequences[0], nil
}

// Read returns a batch, or nil if any part of it is missing.
func (j *Journal) Read(ctx context.Context, id string) (*Batch, error) {
	var data []byte
	parts := 1 // The first part tells the real number.
	for part := 0; part < parts; part++ {
		message, err := j.stream.Last(ctx, j.subject(id, part))
		if err != nil {
			return nil, err
		}
		if message.Sequence == 0 {
			return nil, nil
		}
		parts, _ = strconv.Atoi(message.Header.Get(partsHeader))
		data = append(data, message.Data...)
	}

	batch, err := decodeBatch(data)
	if errors.Is(err, names.ErrNewerFormat) {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("journal entry %s is damaged; purge stream %s and relsync rebuilds the ledger: %w",
			id, j.stream.Name, err)
	}
	return batch, nil
}

// batchIDs lists the batches whose first part is in the journal, in no order.
func (j *Journal) batchIDs(ctx context.Context) ([]string, error) {
	if j.stream.Absent {
		return nil, nil
	}
	subjects, err := j.stream.Subjects(ctx, j.subject("*", 0))
	if err != nil {
		return nil, err
	}
	var ids []string
	for subject := range subjects {
		tokens := strings.Split(subject, ".")
		ids = append(ids, tokens[len(tokens)-2])
	}
	return ids, nil
}

// End returns the journal's sequence after its last batch.
func (j *Journal) End(ctx context.Context) (uint64, error) {
	info, err := j.stream.Info(ctx)
	if err != nil {
		return 0, err
	}
	return info.State.LastSeq + 1, nil
}

// Trim drops what is before a sequence of the journal. The ledger must have those batches already.
func (j *Journal) Trim(ctx context.Context, before uint64) error {
	return j.stream.Purge(ctx, before, "")
}
