package text

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Position returns the line and column of a byte offset. Both count from 1.
func Position(data []byte, offset int) (line, column int) {
	before := upTo(data, offset)
	line = bytes.Count(before, []byte("\n")) + 1
	column = utf8.RuneCount(before[startOfLastLine(before):]) + 1
	return line, column
}

// LineAt returns the line that holds a byte offset.
func LineAt(data []byte, offset int) string {
	start := startOfLastLine(upTo(data, offset))
	line, _, _ := bytes.Cut(data[start:], []byte("\n"))
	return string(line)
}

// upTo returns what comes before an offset, which may be out of range.
func upTo(data []byte, offset int) []byte {
	return data[:max(0, min(offset, len(data)))]
}

func startOfLastLine(data []byte) int { return bytes.LastIndexByte(data, '\n') + 1 }

// OddSpace describes the first character of a line that is invisible or only looks like a space.
// It returns "" if there is none.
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

// YAMLCause returns what to add to a syntax error whose likely cause cannot be seen, or "". It
// also looks at the lines nearby, because the parser often reports one of those.
func YAMLCause(data []byte, line int) string {
	lines := strings.Split(string(data), "\n")
	for _, n := range []int{line, line - 1, line + 1, line - 2} {
		if n < 1 || n > len(lines) {
			continue
		}
		content := lines[n-1]
		indent := strings.TrimSuffix(content, strings.TrimLeft(content, " \t-"))
		if strings.Contains(indent, "\t") {
			return fmt.Sprintf("; line %d is indented with a tab, and YAML allows only spaces", n)
		}
		if odd := OddSpace(content); odd != "" {
			return fmt.Sprintf("; line %d has %s", n, odd)
		}
	}
	return ""
}
