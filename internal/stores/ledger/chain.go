package ledger

import (
	"context"
	"maps"
	"strings"
)

// Between merges the batches after one, up to another. It returns nil if the journal does not join the two.
func (j *Journal) Between(ctx context.Context, from Checkpoint, to string) (*Batch, error) {
	merged := &Batch{Checkpoint: from, Records: map[string][]byte{}}
	for id := to; id != from.Batch; {
		batch, err := j.Read(ctx, id)
		if batch == nil || batch.Checkpoint.Sequence <= from.Sequence {
			return nil, err
		}
		if id == to {
			merged.Checkpoint, merged.Pieces = batch.Checkpoint, batch.Pieces
		}
		maps.Copy(batch.Records, merged.Records)
		merged.Records, id = batch.Records, batch.Previous
	}
	return merged, nil
}

// After returns the batches that were written to follow a checkpoint. At most one of them committed.
func (j *Journal) After(ctx context.Context, c Checkpoint) (batches []*Batch, err error) {
	if j.stream.Absent {
		return nil, nil
	}
	subjects, err := j.stream.Subjects(ctx, j.subject("*", 0))
	for subject := range subjects {
		parts := strings.Split(subject, ".")
		batch, err := j.Read(ctx, parts[len(parts)-2])
		if err != nil {
			return nil, err
		}
		if batch != nil && batch.Previous == c.Batch {
			batches = append(batches, batch)
		}
	}
	return batches, err
}
