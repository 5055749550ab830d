package text

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"github.com/relsync/relsync/internal/core/rawjson"
)

// SyntaxError is invalid JSON at a byte offset.
type SyntaxError struct {
	Offset  int
	Message string
}

func (e *SyntaxError) Error() string { return e.Message }

// EachJSON calls each for every value of a text that holds several in a row, with the value's line
// and offset. For an array it calls each for every element instead. Its error is a *SyntaxError.
func EachJSON(data []byte, each func(line, offset int, value []byte)) error {
	line := 1
	countedTo := 0
	emit := func(offset int, value []byte) {
		line += bytes.Count(data[countedTo:offset], []byte("\n"))
		countedTo = offset
		each(line, offset, value)
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	for {
		previousEnd := int(decoder.InputOffset())
		var value json.RawMessage
		err := decoder.Decode(&value)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return locateSyntaxError(data, previousEnd, err)
		}
		end := int(decoder.InputOffset())
		start := end - len(value)
		if !rawjson.IsArray(value) {
			emit(start, data[start:end])
			continue
		}
		for offset, element := range rawjson.Elements(data[start:end]) {
			emit(start+offset, element)
		}
	}
}

// locateSyntaxError parses the bad value again with Unmarshal, because a Decoder's offsets are not
// exact.
func locateSyntaxError(data []byte, start int, decoderErr error) error {
	if errors.Is(decoderErr, io.ErrUnexpectedEOF) {
		end := len(bytes.TrimRight(data, " \t\n"))
		return &SyntaxError{Offset: end, Message: "the text ends inside a value"}
	}
	err := json.Unmarshal(data[start:], new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return &SyntaxError{Offset: start + int(syntax.Offset) - 1, Message: syntax.Error()}
	}
	return &SyntaxError{Offset: start, Message: decoderErr.Error()}
}
