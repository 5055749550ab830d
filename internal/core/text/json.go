package text

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
)

// SyntaxError is invalid JSON at a byte offset.
type SyntaxError struct {
	Offset  int
	Message string
}

func (e *SyntaxError) Error() string { return e.Message }

// EachJSON passes on each value of a text that holds several in a row, and the
// elements of those that are arrays, each with its line and offset.
func EachJSON(data []byte, each func(line, offset int, value []byte)) error {
	line, counted := 1, 0
	found := func(offset int, value []byte) {
		line, counted = line+bytes.Count(data[counted:offset], []byte("\n")), offset
		each(line, offset, value)
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	for {
		start := int(decoder.InputOffset())
		var value json.RawMessage
		if err := decoder.Decode(&value); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return locate(data, start, err)
		}
		end := int(decoder.InputOffset())
		if start = end - len(value); value[0] != '[' {
			found(start, data[start:end])
			continue
		}
		Elements(data[start:end], func(offset int, element []byte) { found(start+offset, element) })
	}
}

// locate parses the bad value alone, because only Unmarshal's offsets are exact.
func locate(data []byte, start int, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return &SyntaxError{len(bytes.TrimRight(data, " \t\n")), "the text ends inside a value"}
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(data[start:], new(json.RawMessage))); ok {
		return &SyntaxError{start + int(syntax.Offset) - 1, syntax.Error()}
	}
	return &SyntaxError{start, err.Error()}
}
