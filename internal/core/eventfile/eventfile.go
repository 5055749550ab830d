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
	var data []byte
	if name = text.Printable(path); path == "-" {
		name = "stdin"
		data, err = text.Read(stdin, maxFileSize)
	} else if info, statErr := os.Stat(path); statErr == nil && info.Size() > maxFileSize {
		err = errors.New("the file is larger than the limit of 1 GiB; split it")
	} else {
		data, err = text.ReadFile(path, maxFileSize)
	}
	if err != nil {
		return name, nil, fmt.Errorf("%s: %w", name, err)
	}
	events, offset, err := parse(data)
	if err != nil {
		line, column := text.Position(data, offset)
		return name, nil, fmt.Errorf("%s:%d:%d: %w", name, line, column, err)
	}
	return name, events, nil
}

func parse(data []byte) (events []Event, offset int, err error) {
	if offset = text.InvalidAt(data); offset >= 0 {
		return nil, offset, errors.New("the file is not UTF-8 or UTF-16; save it as UTF-8")
	}
	if events, offset, err = parseValues(data); err == nil {
		return events, 0, nil
	}
	if events = parseLines(data); events != nil {
		return events, 0, nil
	}
	return nil, offset, fmt.Errorf("invalid JSON: %w", err)
}

func parseValues(data []byte) (events []Event, offset int, err error) {
	err = text.EachJSON(data, func(line, _ int, value []byte) {
		events = append(events, Event{Line: line, Payload: value})
	})
	if syntax, ok := errors.AsType[*text.SyntaxError](err); ok {
		offset = syntax.Offset
	}
	return events, offset, err
}

// parseLines returns nil unless the file is plainly one event on a line.
func parseLines(data []byte) []Event {
	var events []Event
	whole := 0
	for i, line := range bytes.Split(data, []byte("\n")) {
		// Files that were joined keep a byte-order mark at each seam.
		if line = bytes.TrimSpace(bytes.TrimLeft(line, "\uFEFF")); len(line) == 0 {
			continue
		}
		if len(events) == 0 && (line[0] == '[' || len(line) == 1) {
			return nil
		}
		event := Event{Line: i + 1, Payload: line, Broken: !json.Valid(line)}
		if events = append(events, event); !event.Broken && line[0] == '{' {
			whole++
		}
	}
	if 4*whole < len(events) {
		return nil
	}
	return events
}
