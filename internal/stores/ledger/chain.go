package ledger

import (
	"context"
	"maps"
)

// Between returns, as one batch, all that the ledger lacks between a checkpoint and the batch with
// the ID to. It returns nil if no chain of batches joins the two. The package's comment has a picture.
func (j *Journal) Between(ctx context.Context, from Checkpoint, to string) (*Batch, error) {
	merged := &Batch{Checkpoint: from, Records: map[string][]byte{}}
	id := to
	for id != from.Batch {
		batch, err := j.Read(ctx, id)
		if err != nil {
			return nil, err
		}
		// A chain that gets back to the checkpoint's position without meeting its batch never will.
		if batch == nil || batch.Checkpoint.Sequence <= from.Sequence {
			return nil, nil
		}
		if id == to {
			merged.Checkpoint = batch.Checkpoint
			// Only the last batch can be unfinished in SpiceDB.
			merged.Pieces = batch.Pieces
		}
		// The walk goes back in time, so what is merged already is newer, and wins.
		maps.Copy(batch.Records, merged.Records)
		merged.Records = batch.Records
		id = batch.Previous
	}
	return merged, nil
}

// After returns the batches that were written to follow a checkpoint directly, in no order.
// At most one of them committed.
func (j *Journal) After(ctx context.Context, c Checkpoint) ([]*Batch, error) {
	ids, err := j.batchIDs(ctx)
	if err != nil {
		return nil, err
	}
	var batches []*Batch
	for _, id := range ids {
		batch, err := j.Read(ctx, id)
		if err != nil {
			return nil, err
		}
		if batch != nil && batch.Previous == c.Batch {
			batches = append(batches, batch)
		}
	}
	return batches, nil
}
