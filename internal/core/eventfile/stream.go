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

// maxValueSize bounds how much is read when a closing brace is missing. It is well past the
// largest message that NATS takes.
const maxValueSize = 16 << 20

var errUnclosedObject = errors.New("invalid JSON: the object does not end")

// LineError is a mistake in a file, with the line on which its value starts.
type LineError struct {
	Line int
	Err  error
}

func (e *LineError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *LineError) Unwrap() error { return e.Err }

// Stream calls each for every event of a file of any size. Unlike Read it takes only valid JSON
// objects, and stops at the first error.
func Stream(file io.Reader, each func(Event) error) error {
	s := &splitter{in: bufio.NewReaderSize(text.NewReader(file), 256<<10), line: 1}
	for {
		found, err := s.skipToObject()
		if err != nil || !found {
			return err
		}
		line := s.line
		payload, err := s.readObject()
		if err != nil {
			return &LineError{Line: line, Err: err}
		}
		if err := each(Event{Line: line, Payload: payload}); err != nil {
			return err
		}
	}
}

// splitter cuts a stream into its objects.
type splitter struct {
	in   *bufio.Reader
	line int
	// inArray says that the objects being read are the elements of an array.
	inArray bool
	// object holds the one being read. Its memory is used again for the next.
	object []byte
}

// skipToObject reads up to and including the next opening brace. It finds none at the file's end.
func (s *splitter) skipToObject() (found bool, err error) {
	for {
		r, _, err := s.in.ReadRune()
		switch {
		case errors.Is(err, io.EOF) && s.inArray:
			return false, &LineError{Line: s.line, Err: errors.New("the file ends inside a list, so it is cut short")}
		case errors.Is(err, io.EOF):
			return false, nil
		case err != nil:
			return false, err
		case r == '{':
			return true, nil
		case r == '\n', r == '\r' && !s.nextIs('\n'):
			s.line++
		case r == '[' && !s.inArray:
			s.inArray = true
		case r == ']' && s.inArray:
			s.inArray = false
		case isBlank(r), r == ',' && s.inArray:
			// These only separate objects.
		default:
			return false, &LineError{Line: s.line, Err: fmt.Errorf("expected a JSON object, and found %q", r)}
		}
	}
}

// isBlank also counts a byte-order mark, and the Ctrl-Z with which some Windows tools end a file.
func isBlank(r rune) bool {
	return r == ' ' || r == '\t' || r == '\r' || r == '\uFEFF' || r == '\x1a'
}

func (s *splitter) nextIs(b byte) bool {
	next, _ := s.in.Peek(1)
	return len(next) == 1 && next[0] == b
}

// readObject returns the object whose opening brace has just been read.
func (s *splitter) readObject() ([]byte, error) {
	if err := s.readToClosingBrace(); err != nil {
		return nil, err
	}
	if !utf8.Valid(s.object) {
		return nil, errNotUnicode
	}
	if !json.Valid(s.object) {
		cause := json.Unmarshal(s.object, new(json.RawMessage))
		return nil, fmt.Errorf("invalid JSON: %w", cause)
	}
	return bytes.Clone(s.object), nil
}

// stringState says where a byte stands, because a brace inside a string does not count.
type stringState int

const (
	outsideString stringState = iota
	insideString
	afterBackslash
)

func (s *splitter) readToClosingBrace() error {
	s.object = append(s.object[:0], '{')
	state := outsideString
	for depth := 1; depth > 0; {
		b, err := s.in.ReadByte()
		if errors.Is(err, io.EOF) || len(s.object) > maxValueSize {
			return errUnclosedObject
		}
		if err != nil {
			return err
		}
		// A string cannot hold a line feed, so this line was cut short.
		if state != outsideString && b == '\n' {
			return errUnclosedObject
		}
		s.object = append(s.object, b)

		switch state {
		case afterBackslash:
			state = insideString
		case insideString:
			switch b {
			case '\\':
				state = afterBackslash
			case '"':
				state = outsideString
			}
		case outsideString:
			switch b {
			case '"':
				state = insideString
			case '{':
				depth++
			case '}':
				depth--
			case '\n':
				s.line++
			}
		}
	}
	return nil
}
