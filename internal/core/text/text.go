// Package text handles what people type and save: it decodes files, suggests
// names for typos, and makes untrusted text safe to print.
package text

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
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

// Read decodes at most limit bytes, and ends every line with a line feed alone.
func Read(r io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("the file is larger than the limit of %d MiB", limit>>20)
	}
	data = Decode(data)
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	return bytes.TrimSuffix(data, []byte("\x1a")), nil
}

// ReadFile is Read for a path. Its errors do not repeat the path.
func ReadFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, WithoutPath(err)
	}
	defer func() { _ = file.Close() }()
	data, err := Read(file, limit)
	return data, WithoutPath(err)
}

// WithoutPath strips the operation and path from a file system error.
func WithoutPath(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// Position returns the line and column, from 1, of a byte offset.
func Position(data []byte, offset int) (line, column int) {
	before := data[:max(0, min(offset, len(data)))]
	start := bytes.LastIndexByte(before, '\n') + 1
	return bytes.Count(before, []byte("\n")) + 1, utf8.RuneCount(before[start:]) + 1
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

// Unescape undoes percent-encoding, however often it was applied, because producers disagree on that.
func Unescape(s string) string {
	for range 8 {
		plain, err := url.PathUnescape(s)
		if err != nil || plain == s {
			break
		}
		s = plain
	}
	return s
}

// Fold makes snake case, camel case and letter case equal.
func Fold(key string) string {
	return strings.ReplaceAll(strings.ToLower(key), "_", "")
}

// Index returns where a key is among some names, by Fold, or -1.
func Index(names []string, key string) int {
	if i := slices.Index(names, key); i >= 0 {
		return i
	}
	return slices.IndexFunc(names, func(name string) bool { return Fold(name) == Fold(key) })
}

// longestName bounds the work of comparing names.
const longestName = 128

func distance(a, b string) int {
	return levenshtein.ComputeDistance(strings.ToLower(a[:min(len(a), longestName)]), strings.ToLower(b[:min(len(b), longestName)]))
}

// Nearest returns the other candidate that is most like a word, or "".
func Nearest(word string, candidates []string) (best string) {
	bestDistance := math.MaxInt
	for _, candidate := range candidates {
		if d := distance(word, candidate); candidate != word && (d < bestDistance || d == bestDistance && candidate < best) {
			best, bestDistance = candidate, d
		}
	}
	return best
}

// Hint returns `; did you mean "x"?` for a candidate that is a likely typo away, or nothing.
func Hint(word string, candidates []string) string {
	if len(word) > longestName {
		return ""
	}
	best := Nearest(word, candidates)
	if best == "" || distance(word, best) > max(2, len(word)/3) {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// Quote quotes untrusted text for a message, cut to a readable length.
func Quote(s string) string {
	const longest = 120
	if len(s) > longest {
		return strconv.Quote(s[:longest]) + "…"
	}
	return strconv.Quote(s)
}

// Printable escapes everything that could steer a terminal, line feeds too.
func Printable(s string) string {
	var out strings.Builder
	for i := 0; i < len(s); {
		r, size := utf8.DecodeRuneInString(s[i:])
		if unicode.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.Quote(s[i:i+size]), `"`))
		}
		i += size
	}
	return out.String()
}

// PrintableLines is Printable for text whose line feeds are meant.
func PrintableLines(s string) string {
	lines := strings.Split(s, "\n")
	for i, line := range lines {
		lines[i] = Printable(line)
	}
	return strings.Join(lines, "\n")
}

// LineAt returns the line that holds a byte offset.
func LineAt(data []byte, offset int) string {
	offset = max(0, min(offset, len(data)))
	line, _, _ := bytes.Cut(data[bytes.LastIndexByte(data[:offset], '\n')+1:], []byte("\n"))
	return string(line)
}

// OddSpace names a character in a line that looks like a space, or like nothing, and is neither. Else it is empty.
func OddSpace(line string) string {
	for _, r := range line {
		switch {
		case r == '\u00a0' || r == '\u202f' || r == '\u2007':
			return fmt.Sprintf("a non-breaking space (%U); replace it with a plain space", r)
		case r > unicode.MaxASCII && (unicode.IsSpace(r) || unicode.Is(unicode.Cf, r)):
			return fmt.Sprintf("an invisible character (%U); replace it with a plain space", r)
		}
	}
	return ""
}

// Cut shortens a text to about a number of bytes, and shows that it did.
func Cut(s string, length int) string {
	if len(s) <= length {
		return s
	}
	return strings.ToValidUTF8(s[:length], "") + "…"
}

// YAMLCause returns what to add to a syntax error, if a character that cannot be seen is on or near its line.
func YAMLCause(data []byte, line int) string {
	lines := strings.Split(string(data), "\n")
	for _, n := range []int{line, line - 1, line + 1, line - 2} {
		if n < 1 || n > len(lines) {
			continue
		}
		content := lines[n-1]
		if indent := content[:len(content)-len(strings.TrimLeft(content, " \t-"))]; strings.Contains(indent, "\t") {
			return fmt.Sprintf("; line %d is indented with a tab, and YAML allows only spaces", n)
		} else if odd := OddSpace(content); odd != "" {
			return fmt.Sprintf("; line %d has %s", n, odd)
		}
	}
	return ""
}

// Count returns a number with its noun.
func Count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
