package text

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Position returns the line and column, from 1, of a byte offset.
func Position(data []byte, offset int) (line, column int) {
	before := data[:max(0, min(offset, len(data)))]
	start := bytes.LastIndexByte(before, '\n') + 1
	return bytes.Count(before, []byte("\n")) + 1, utf8.RuneCount(before[start:]) + 1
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
