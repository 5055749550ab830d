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

const byteOrderMark = '\uFEFF'

// Decode returns data as UTF-8 with no byte-order mark. It recognises UTF-16
// and UTF-32 by their mark, and UTF-16 also by a leading ASCII character.
func Decode(data []byte) []byte {
	if enc := wideEncoding(data); enc != nil {
		if decoded, err := enc.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	return bytes.TrimLeft(data, string(byteOrderMark))
}

// NewReader converts a stream to UTF-8 as Decode does, but leaves a byte-order mark in.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReaderSize(r, 64<<10)
	start, _ := buffered.Peek(4)
	if enc := wideEncoding(start); enc != nil {
		return enc.NewDecoder().Reader(buffered)
	}
	return buffered
}

// wideEncoding recognises UTF-16 and UTF-32 by the first bytes. It returns nil for anything else.
func wideEncoding(data []byte) encoding.Encoding {
	if len(data) < 2 {
		return nil
	}
	switch {
	case len(data) >= 4 && binary.LittleEndian.Uint32(data) == byteOrderMark:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case len(data) >= 4 && binary.BigEndian.Uint32(data) == byteOrderMark:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case startsUTF16(binary.LittleEndian.Uint16(data)):
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	case startsUTF16(binary.BigEndian.Uint16(data)):
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	}
	return nil
}

// startsUTF16 reports whether a code unit is a byte-order mark, or a character whose high byte is
// zero. Text in UTF-8 starts with neither.
func startsUTF16(unit uint16) bool {
	return unit == byteOrderMark || (unit > 0 && unit <= 0xFF)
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
