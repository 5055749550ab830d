package reconcile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// entry is what one line of the export says about one record.
type entry struct {
	id string
	// data is in a form of the scope's own. See pack.go.
	data []byte
}

// sortedExport holds the entries of an export in the order of the state's records. They are in the
// scratch store, because an export may be larger than memory.
type sortedExport struct {
	space   *scratch.Space
	entries uint64
}

// keySeparator sorts before every character of an ID, so keys are in the same order as their IDs.
const keySeparator = "\x00"

// entryKey keeps the entries of one record in the order in which they were read.
func entryKey(id string, number uint64) string {
	return fmt.Sprintf("%s%s%010x", id, keySeparator, number)
}

// load reads the whole export. Parsing and sorting each keep a core busy, so they run side by side.
func (e *sortedExport) load(ctx context.Context, export io.Reader, s scope, onProgress progress.Func) error {
	chunks := make(chan []entry, 4)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		var parsed uint64
		return parseInChunks(export, s, func(chunk []entry) error {
			select {
			case chunks <- chunk:
				parsed += uint64(len(chunk))
				onProgress.Report("reading the export", parsed, 0)
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	})
	group.Go(func() error {
		for chunk := range chunks {
			if err := e.add(chunk); err != nil {
				return err
			}
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return err
	}
	if e.entries == 0 {
		return fmt.Errorf("%w: the export is empty, which would mean that nothing exists", ErrExport)
	}
	return nil
}

func parseInChunks(export io.Reader, s scope, emit func([]entry) error) error {
	const chunkBytes, entryOverhead = 256 << 10, 64
	var chunk []entry
	size := 0
	err := eventfile.Stream(export, func(line eventfile.Event) error {
		entries, err := s.parse(line)
		if err != nil {
			return &eventfile.LineError{Line: line.Line, Err: err}
		}
		for _, e := range entries {
			chunk = append(chunk, e)
			size += len(e.data) + entryOverhead
		}
		if size < chunkBytes {
			return nil
		}
		full := chunk
		chunk = nil
		size = 0
		return emit(full)
	})
	if _, isBadLine := errors.AsType[*eventfile.LineError](err); isBadLine {
		return fmt.Errorf("%w: %w", ErrExport, err)
	}
	if err != nil {
		return err
	}
	return emit(chunk)
}

func (e *sortedExport) add(entries []entry) error {
	for _, next := range entries {
		e.entries++
		if err := e.space.Set(entryKey(next.id, e.entries), next.data); err != nil {
			return err
		}
	}
	return nil
}

// exportCursor goes through a sortedExport one record at a time. It must be closed.
type exportCursor struct {
	cursor *scratch.Cursor
	// more says that the cursor is at an entry.
	more bool
	// taken counts the entries before that one, of total.
	taken, total uint64
}

func (e *sortedExport) scan() *exportCursor {
	cursor := e.space.Scan(scratch.Range{})
	return &exportCursor{cursor: cursor, more: cursor.Next(), total: e.entries}
}

// id returns the ID of the next record. There must be more.
func (c *exportCursor) id() string {
	id, _, _ := strings.Cut(c.cursor.Key, keySeparator)
	return id
}

// take returns the data of each entry of the next record, and moves on to the one after.
func (c *exportCursor) take() (id string, entries [][]byte) {
	id = c.id()
	for c.more && c.id() == id {
		entries = append(entries, slices.Clone(c.cursor.Value))
		c.taken++
		c.more = c.cursor.Next()
	}
	return id, entries
}

// close reports an error that ended the scan early.
func (c *exportCursor) close() error { return c.cursor.Close() }
