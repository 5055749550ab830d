package triage

import (
	"regexp"
	"strings"
)

// placeholder stands for a value that differs from one event to the next.
const placeholder = "…"

var (
	// tokenPattern splits an error into the parts that shapeOf keeps or replaces.
	tokenPattern = regexp.MustCompile(strings.Join([]string{
		`"(?:[^"\\]|\\.)*"…?`,    // a quoted text, which may have been cut short
		`'(?:[^'\\]|\\.){1,4}'`,  // a quoted character
		`\(.*?\):`,               // an expression of the policy, in brackets
		`\{.*`,                   // JSON, to the end of the line
		`[^\s",;()]*[^\s",;():]`, // a word
	}, "|"))

	// beforeName matches the words after which an error quotes a name from the policy or from a
	// producer's code. Such a name tells causes apart, so it stays.
	beforeName = regexp.MustCompile(
		`(field|mapping|key|prefix|action|relation|specifier|type|table|mean|attribute|column|verb|from) $`)

	// valuePattern matches the start of a number, or of an ID such as user:ann.
	valuePattern = regexp.MustCompile(`^\d|^[\w/]+:\S`)

	// idPrefix matches the part of an ID such as loadbal-a1 that gives its type.
	idPrefix = regexp.MustCompile(`^[a-z0-9]{7}-`)
)

// shapeOf returns an error about a resource without the values of that one event, so that events
// which fail in the same way have the same shape.
func shapeOf(errorText, resource string) string {
	var shape strings.Builder
	copied := 0
	for _, span := range tokenPattern.FindAllStringIndex(errorText, -1) {
		start, end := span[0], span[1]
		shape.WriteString(errorText[copied:start])
		shape.WriteString(shapeOfToken(errorText[start:end], errorText[:start], resource))
		copied = end
	}
	shape.WriteString(errorText[copied:])
	return shape.String()
}

func shapeOfToken(token, before, resource string) string {
	switch token[0] {
	case '(':
		return token
	case '"':
		if introducesName(before) {
			return token
		}
		return `"` + placeholder + `"`
	case '{', '\'':
		return placeholder
	}
	if token == resource || valuePattern.MatchString(token) {
		return placeholder
	}
	if prefix := idPrefix.FindString(token); prefix != "" {
		return prefix + placeholder
	}
	return token
}

func introducesName(before string) bool {
	// Each word of beforeName fits in this many bytes, so a long error is not searched again and again.
	const window = 12
	return beforeName.MatchString(before[max(0, len(before)-window):])
}
