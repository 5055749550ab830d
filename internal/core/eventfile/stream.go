package eventfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/relsync/relsync/internal/core/text"
)

// maxValueSize is well past what NATS takes, and bounds what a missing bracket can swallow.
const maxValueSize = 16 << 20

// LineError is a mistake in a file, with the line on which its value starts.
type LineError struct {
	Line int
	Err  error
}

func (e *LineError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *LineError) Unwrap() error { return e.Err }

// Stream is Read for a file of any size, in which every value must be a whole JSON object. It stops at the first error.
func Stream(file io.Reader, each func(Event) error) error {
	s := &splitter{in: bufio.NewReaderSize(text.NewReader(file), 256<<10), line: 1}
	for inArray := false; ; {
		r, _, err := s.in.ReadRune()
		switch {
		case errors.Is(err, io.EOF) && inArray:
			return &LineError{s.line, errors.New("the file ends inside a list, so it is cut short")}
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case r == '\n' || r == '\r' && !s.follows('\n'):
			s.line++
		case r == ' ', r == '\t', r == '\r', r == '\uFEFF', r == '\x1a', r == ',' && inArray:
		case r == '[' && !inArray, r == ']' && inArray:
			inArray = !inArray
		case r != '{':
			return &LineError{s.line, fmt.Errorf("expected a JSON object, and found %q", r)}
		default:
			event := Event{Line: s.line}
			if event.Payload, err = s.object(); err != nil {
				return &LineError{event.Line, err}
			} else if err := each(event); err != nil {
				return err
			}
		}
	}
}

type splitter struct {
	in    *bufio.Reader
	line  int
	value []byte
}

func (s *splitter) follows(b byte) bool {
	next, _ := s.in.Peek(1)
	return len(next) == 1 && next[0] == b
}

// object reads up to the brace that closes the one just read.
func (s *splitter) object() ([]byte, error) {
	s.value = append(s.value[:0], '{')
	for depth, quoted, escaped := 1, false, false; depth > 0; {
		b, err := s.in.ReadByte()
		if errors.Is(err, io.EOF) || len(s.value) > maxValueSize || quoted && b == '\n' {
			return nil, errors.New("invalid JSON: the object does not end")
		} else if err != nil {
			return nil, err
		}
		switch s.value = append(s.value, b); {
		case escaped:
			escaped = false
		case quoted:
			escaped, quoted = b == '\\', b != '"'
		case b == '"':
			quoted = true
		case b == '{':
			depth++
		case b == '}':
			depth--
		case b == '\n':
			s.line++
		}
	}
	if !utf8.Valid(s.value) {
		return nil, errors.New("the file is not UTF-8 or UTF-16; save it as UTF-8")
	} else if !json.Valid(s.value) {
		return nil, fmt.Errorf("invalid JSON: %w", json.Unmarshal(s.value, new(json.RawMessage)))
	}
	return bytes.Clone(s.value), nil
}
