// Package eventfile reads events from a file: JSON lines, objects or arrays.
package eventfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/relsync/relsync/internal/core/text"
)

const maxFileSize = 1 << 30

var errNotUnicode = errors.New("the file is not UTF-8 or UTF-16; save it as UTF-8")

// Event is one event of a file.
type Event struct {
	Line    int
	Payload []byte
	// Broken marks a line that is not JSON. It is kept, so that it becomes a
	// dead letter and does not hold up the lines around it.
	Broken bool
}

// Read reads a file, or stdin for "-". It returns the name to use in messages.
func Read(path string, stdin io.Reader) (name string, events []Event, err error) {
	name = text.Printable(path)
	if path == "-" {
		name = "stdin"
	}
	data, err := readText(path, stdin)
	if err != nil {
		return name, nil, fmt.Errorf("%s: %w", name, err)
	}
	events, errOffset, err := parse(data)
	if err != nil {
		line, column := text.Position(data, errOffset)
		return name, nil, fmt.Errorf("%s:%d:%d: %w", name, line, column, err)
	}
	return name, events, nil
}

func readText(path string, stdin io.Reader) ([]byte, error) {
	if path == "-" {
		return text.Read(stdin, maxFileSize)
	}
	// Asking for the size saves reading a gigabyte only to refuse it.
	if info, err := os.Stat(path); err == nil && info.Size() > maxFileSize {
		return nil, errors.New("the file is larger than the limit of 1 GiB; split it")
	}
	return text.ReadFile(path, maxFileSize)
}

// parse reads the file as JSON values, or failing that as lines of which some are broken.
func parse(data []byte) (events []Event, errOffset int, err error) {
	if offset := text.InvalidAt(data); offset >= 0 {
		return nil, offset, errNotUnicode
	}
	err = text.EachJSON(data, func(line, _ int, value []byte) {
		events = append(events, Event{Line: line, Payload: value})
	})
	if err == nil {
		return events, 0, nil
	}
	if lines := parseLines(data); lines != nil {
		return lines, 0, nil
	}
	if syntax, ok := errors.AsType[*text.SyntaxError](err); ok {
		errOffset = syntax.Offset
	}
	return nil, errOffset, fmt.Errorf("invalid JSON: %w", err)
}

// parseLines takes each line as an event. It returns nil if the file does not look like JSON lines,
// so that one mistake in an indented file does not turn every line into a dead letter.
func parseLines(data []byte) []Event {
	var events []Event
	validObjects := 0
	for i, line := range bytes.Split(data, []byte("\n")) {
		// Files that were concatenated have a byte-order mark where each began.
		line = bytes.TrimSpace(bytes.TrimLeft(line, "\uFEFF"))
		if len(line) == 0 {
			continue
		}
		opensMultiline := line[0] == '[' || len(line) == 1
		if len(events) == 0 && opensMultiline {
			return nil
		}
		valid := json.Valid(line)
		events = append(events, Event{Line: i + 1, Payload: line, Broken: !valid})
		if valid && line[0] == '{' {
			validObjects++
		}
	}
	// At least a quarter of the lines must be objects.
	if 4*validObjects < len(events) {
		return nil
	}
	return events
}
