package eventlog

import (
	"context"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// sourceNotePrefix comes before a source's name, in the stream's metadata.
const sourceNotePrefix = "relsync.source."

// SourceNote is what must be known of a source even after the ledger is gone.
type SourceNote struct {
	// Created tells the source from a later stream of its name.
	Created time.Time
	// Lost describes a loss that nobody has accepted, or is empty.
	Lost string
}

func (n SourceNote) encode() string { return n.Created.UTC().Format(time.RFC3339Nano) + " " + n.Lost }

// NoteOf returns a source's note, or the zero value.
func NoteOf(info *jetstream.StreamInfo, source string) SourceNote {
	created, lost, _ := strings.Cut(info.Config.Metadata[sourceNotePrefix+source], " ")
	note := SourceNote{Lost: lost}
	note.Created, _ = time.Parse(time.RFC3339Nano, created)
	return note
}

// KeepNote stores a source's note, unless the log's info has it already. It waits for MarkStarted, because
// two changes of the metadata at once would undo each other.
func (l *Log) KeepNote(ctx context.Context, info *jetstream.StreamInfo, source string, note SourceNote) error {
	if !isStarted(info) || NoteOf(info, source).encode() == note.encode() {
		return nil
	}
	return l.setMetadata(ctx, sourceNotePrefix+source, note.encode())
}
