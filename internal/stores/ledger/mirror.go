package ledger

import (
	"context"

	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/stream"
)

// LetterMirror describes the bucket that mirrors the ledger's dead letters. If the bucket no longer
// fits the description in the checkpoint, someone else has changed it, and it has to be filled again.
type LetterMirror struct {
	// LetterStore is the bucket's ID, which changes if it is recreated.
	LetterStore string `json:"letter_store"`
	// LetterKeys counts its keys. relsync never removes one.
	LetterKeys uint64 `json:"letter_keys,omitempty"`
	// LetterRevision is that of its last write.
	LetterRevision uint64 `json:"letter_revision,omitempty"`
}

// ReadLetterMirror describes the bucket as it is now.
func ReadLetterMirror(ctx context.Context, letters *deadletter.Store) (LetterMirror, error) {
	info, err := letters.Info(ctx)
	if err != nil {
		return LetterMirror{}, err
	}
	return LetterMirror{LetterStore: stream.ID(info), LetterKeys: info.State.Msgs, LetterRevision: info.State.LastSeq}, nil
}

// HasLost reports whether the bucket was recreated or purged since a checkpoint. Unlike a comparison of
// the two descriptions, this can be asked while batches are being settled.
func (m LetterMirror) HasLost(since Checkpoint) bool {
	// Format 2 did not count the keys.
	least := max(since.LetterKeys, uint64(since.DeadLetters))
	return m.LetterStore != since.LetterStore || m.LetterKeys < least
}
