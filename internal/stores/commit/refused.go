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

// WriteWhatFits is WritePieces for updates that have been decided, so that no event can be blamed any more.
// A tuple that SpiceDB refuses is left out, and verify then lists it as missing.
func (o *Owner) WriteWhatFits(ctx context.Context, updates []tuple.Update, during, next spicedb.Cursor) (spicedb.Revision, error) {
	revision, err := o.Writer.WritePieces(ctx, updates, during, next)
	switch half := len(updates) / 2; {
	case !errors.Is(err, spicedb.ErrRefused), errors.Is(err, spicedb.ErrSchema), len(updates) == 0, half == 0 && updates[0].Delete:
		return revision, err
	case half > 0:
		if _, err := o.WriteWhatFits(ctx, updates[:half], during, during); err != nil {
			return "", err
		}
		return o.WriteWhatFits(ctx, updates[half:], during, next)
	}
	for until := time.Now().Add(Certainty); errors.Is(err, spicedb.ErrRefused) && time.Now().Before(until) && o.leftOut == 0; time.Sleep(time.Second) {
		revision, err = o.Writer.Write(ctx, updates, next)
	}
	if !errors.Is(err, spicedb.ErrRefused) {
		return revision, err
	}
	if o.leftOut++; o.refusal == nil {
		o.refusal = fmt.Errorf("%s: %w", text.Quote(updates[0].Text(o.d.SpiceDB.Namespace())), err)
	}
	// It may have been meant to narrow a tuple that is there.
	if revision, err = o.Writer.Write(ctx, []tuple.Update{{Tuple: updates[0].Key(), Delete: true}}, next); errors.Is(err, spicedb.ErrRefused) {
		return o.Writer.Write(ctx, nil, next)
	}
	return revision, err
}

// Certainty is how long a write must keep failing, while others succeed, before it is given up.
const Certainty = 10 * time.Second

// Incomplete returns an error if a tuple has been left out.
func (o *Owner) Incomplete() error {
	if o.leftOut == 0 {
		return nil
	}
	return fmt.Errorf("all is written but %d of the tuples, which relsync verify lists as missing; the first is %w", o.leftOut, o.refusal)
}
