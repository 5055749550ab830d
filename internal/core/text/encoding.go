package text

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns data as UTF-8 with no byte-order mark. It recognises UTF-16
// and UTF-32 by their mark, and UTF-16 also by a leading ASCII character.
func Decode(data []byte) []byte {
	if enc := wideEncoding(data); enc != nil {
		if decoded, err := enc.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	return bytes.TrimLeft(data, "\uFEFF")
}

func wideEncoding(data []byte) encoding.Encoding {
	if len(data) < 2 {
		return nil
	}
	switch {
	case len(data) >= 4 && binary.LittleEndian.Uint32(data) == 0xFEFF:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case len(data) >= 4 && binary.BigEndian.Uint32(data) == 0xFEFF:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	}
	return nil
}

// NewReader is Decode for a stream. It leaves a byte-order mark in.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(r, 64<<10)
	start, _ := buffered.Peek(4)
	if enc := wideEncoding(start); enc != nil {
		return enc.NewDecoder().Reader(buffered)
	}
	return buffered
}

// InvalidAt returns the offset of the first byte that is not UTF-8, or -1.
func InvalidAt(data []byte) int {
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		if r == utf8.RuneError && size == 1 {
			return i
		}
		i += size
	}
	return -1
}
