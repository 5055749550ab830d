package worker

import (
	"context"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/stream"
)

// wholeStateChange is the error that ends a session at an entry that no batch can hold, such as a
// remap. The next session starts with a rebuild through that entry.
type wholeStateChange struct{ sequence uint64 }

func (c wholeStateChange) Error() string {
	return fmt.Sprintf("message %d changes the whole state", c.sequence)
}

// reader is the first stage. It decodes and plans messages ahead of the folder.
type reader struct {
	log      *eventlog.Log
	preparer fold.Preparer
	progress *progress
	out      *entryQueue
}

func (r *reader) run(ctx context.Context) error {
	messages, err := r.log.Read(ctx, r.progress.lastRead.Load()+1)
	if err != nil {
		return err
	}
	defer messages.Close()
	// The log could have been replaced between the last check and the start of the reading.
	if err := r.log.Continues(ctx, r.progress.checkpoint().Position); err != nil {
		return err
	}
	for {
		message, err := r.next(ctx, messages)
		if err != nil {
			return err
		}
		entry, err := r.preparer.Prepare(ctx, message)
		if err != nil {
			return err
		}
		if entry.ChangesWholeState() {
			return r.endBefore(ctx, entry.Sequence)
		}
		if err := r.out.put(ctx, entry); err != nil {
			return err
		}
	}
}

// next waits for a message, and fails if it does not directly follow the last.
func (r *reader) next(ctx context.Context, messages *stream.Reader) (stream.Message, error) {
	r.progress.awaitingMessage.Store(true)
	message, err := messages.Next(ctx)
	r.progress.awaitingMessage.Store(false)
	if err != nil {
		return stream.Message{}, err
	}
	previous := r.progress.lastRead.Swap(message.Sequence)
	if message.Sequence != previous+1 {
		return stream.Message{}, eventlog.GapError(previous, message.Sequence)
	}
	r.progress.logEnd.Store(message.Sequence + messages.Pending())
	return message, nil
}

// endBefore waits until all that precedes a change of the whole state is settled, and then returns
// the error that ends the session.
func (r *reader) endBefore(ctx context.Context, sequence uint64) error {
	for r.progress.checkpoint().Sequence+1 < sequence && ctx.Err() == nil {
		sleep(ctx, time.Millisecond)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return wholeStateChange{sequence: sequence}
}
