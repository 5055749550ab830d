package sources

import (
	"context"
	"errors"
	"fmt"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/stream"
)

// A source that is deleted and created again can lose messages in two ways:
// at the end of the old stream, and at the start of the new one.

// startAfterRecreation returns a watermark at the start of the new stream.
// That has a loss if the last check saw events in the old stream which never reached the log.
func (c *check) startAfterRecreation(ctx context.Context) (watermark, error) {
	old := c.previous
	anyIncarnation := eventlog.Incarnation{Name: c.config.Name}
	lastCopied := old.Through
	err := c.log.Scan(ctx, old.LogEnd+1, c.logEnd, func(message stream.Message) error {
		isFromNewStream := c.incarnation.SequenceOf(message) != 0
		if !isFromNewStream {
			lastCopied = max(lastCopied, anyIncarnation.SequenceOf(message))
		}
		return nil
	})
	if err != nil {
		return watermark{}, err
	}
	start := watermark{LogEnd: old.LogEnd, Lost: old.Lost}
	if start.Lost == "" && lastCopied < old.LastEvent {
		start.Lost = fmt.Sprintf("was recreated before the log had copied its messages %d to %d",
			lastCopied+1, old.LastEvent)
	}
	return start, nil
}

// findSkippedStart describes the loss if the log lacks the new stream's first event, or returns "".
// NATS can go on from the sequence that it had reached in the old stream. If that
// was 50, the new stream's first 50 messages are never copied, although it still has them.
func (c *check) findSkippedStart(ctx context.Context, from watermark) (string, error) {
	mayBeRecreated := from.Through == 0 && c.previous.exists()
	if !mayBeRecreated {
		return "", nil
	}
	first, err := c.nextEvent(ctx, 1)
	if err != nil {
		return "", err
	}
	if first.Sequence == 0 {
		return "", nil
	}
	_, err = c.log.FindCopy(ctx, c.incarnation, first.Sequence, first.Subject)
	if errors.Is(err, eventlog.ErrNotInLog) {
		return "was recreated, and NATS skipped its first messages", nil
	}
	return "", err
}
