package ledger

import (
	"context"
	"errors"

	"github.com/relsync/relsync/internal/core/record"
)

// errPageNeeded ends the search of TrimHistory.
var errPageNeeded = errors.New("a page that is still needed")

// TrimHistory removes pages of history, oldest write first,
// until it meets one that has a step after a sequence of the log.
func (l *Ledger) TrimHistory(ctx context.Context, upTo uint64) error {
	var lastUnneeded uint64
	err := l.Each(ctx, 1, func(page Entry) error {
		steps, _ := record.DecodeHistoryPage(page.Record)
		if len(steps) > 0 && steps[len(steps)-1].Position > upTo {
			return errPageNeeded
		}
		lastUnneeded = page.Revision
		return nil
	}, record.HistoryPages)
	if err != nil && !errors.Is(err, errPageNeeded) {
		return err
	}
	if lastUnneeded == 0 {
		return nil
	}
	return l.purge(ctx, record.HistoryPages, lastUnneeded+1)
}
