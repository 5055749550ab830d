package commit

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// RefusalPatience is how long a write must keep failing, while others succeed, before it is given up.
const RefusalPatience = 10 * time.Second

// WriteWhatFits is WritePieces for updates that have been decided, so that it is too late to reject
// their event. It halves a write that SpiceDB refuses until it finds the tuple, and leaves that out.
// Verify then lists the tuple as missing.
func (o *Owner) WriteWhatFits(
	ctx context.Context, updates []tuple.Update, during, next spicedb.Cursor,
) (spicedb.Revision, error) {
	revision, err := o.Writer.WritePieces(ctx, updates, during, next)
	refusesTuple := errors.Is(err, spicedb.ErrRefused) && !errors.Is(err, spicedb.ErrSchema)
	if !refusesTuple || len(updates) == 0 {
		return revision, err
	}
	if len(updates) > 1 {
		half := len(updates) / 2
		if _, err := o.WriteWhatFits(ctx, updates[:half], during, during); err != nil {
			return "", err
		}
		return o.WriteWhatFits(ctx, updates[half:], during, next)
	}
	// To leave out a delete would keep access that was revoked.
	if updates[0].Delete {
		return revision, err
	}

	// The refusal may pass. Only the first tuple is waited for, or many would take hours.
	deadline := time.Now().Add(RefusalPatience)
	for errors.Is(err, spicedb.ErrRefused) && time.Now().Before(deadline) && o.leftOut == 0 {
		revision, err = o.Writer.Write(ctx, updates, next)
		time.Sleep(time.Second)
	}
	if !errors.Is(err, spicedb.ErrRefused) {
		return revision, err
	}
	return o.leaveOut(ctx, updates[0].Tuple, err, next)
}

// leaveOut gives up on adding a tuple, and moves the cursor all the same.
func (o *Owner) leaveOut(
	ctx context.Context, refused tuple.Tuple, refusal error, next spicedb.Cursor,
) (spicedb.Revision, error) {
	o.leftOut++
	if o.firstRefusal == nil {
		o.firstRefusal = fmt.Errorf("%s: %w", text.Quote(refused.Text(o.stores.SpiceDB.Namespace())), refusal)
	}
	// The add may have been meant to put a narrower condition on a tuple that is there, so that goes.
	deletion := []tuple.Update{{Tuple: refused.Key(), Delete: true}}
	revision, err := o.Writer.Write(ctx, deletion, next)
	if errors.Is(err, spicedb.ErrRefused) {
		return o.Writer.Write(ctx, nil, next)
	}
	return revision, err
}

// Incomplete returns an error if a tuple has been left out.
func (o *Owner) Incomplete() error {
	if o.leftOut == 0 {
		return nil
	}
	return fmt.Errorf("all is written but %d of the tuples, which relsync verify lists as missing; the first is %w",
		o.leftOut, o.firstRefusal)
}
