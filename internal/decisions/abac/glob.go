package abac

import (
	"errors"
	"slices"
	"strings"
)

const actorID = "${actorid}"

// Wildcards become bytes that are not UTF-8, so that a subject's ID can go into
// the pattern as it is and still be only text.
const (
	anyText     = "\xff"
	anySegments = "\xfe"
)

// compileGlob returns a matcher. A * stays within a segment, and ** is zero or more whole segments.
func compileGlob(pattern string) (func(s, subject string) bool, error) {
	segments := strings.Split(pattern, "/")
	for i, segment := range segments {
		switch {
		case segment == "**":
			segments[i] = anySegments
		case strings.Contains(segment, "**"):
			return nil, errors.New("** must be a whole segment of the pattern")
		case strings.Contains(strings.ReplaceAll(segment, actorID, ""), "${"):
			return nil, errors.New(actorID + " is the only variable that a pattern can have")
		default:
			segments[i] = strings.ReplaceAll(segment, "*", anyText)
		}
	}
	marked := strings.Join(segments, "/")
	// Most patterns fail on a literal part, which is cheap to look for.
	var literals []string
	for part := range strings.FieldsFuncSeq(strings.ReplaceAll(pattern, actorID, "/"), func(r rune) bool { return r == '/' || r == '*' }) {
		literals = append(literals, part)
	}
	slices.SortFunc(literals, func(a, b string) int { return len(b) - len(a) })
	personal := strings.Contains(pattern, actorID)
	return func(s, subject string) bool {
		for _, literal := range literals {
			if !strings.Contains(s, literal) {
				return false
			}
		}
		segments := segments
		if personal {
			segments = strings.Split(strings.ReplaceAll(marked, actorID, strings.ToValidUTF8(subject, "\uFFFD")), "/")
		}
		return wildcardMatch(segments, strings.Split(s, "/"), anySegments, func(pattern, segment string) bool {
			return wildcardMatch([]byte(pattern), []byte(segment), anyText[0], func(a, b byte) bool { return a == b })
		})
	}, nil
}

// wildcardMatch goes back only to the last wildcard, so it never takes exponential time.
func wildcardMatch[T comparable](pattern, items []T, wildcard T, matches func(pattern, item T) bool) bool {
	p, i, lastWildcard, resume := 0, 0, -1, 0
	for i < len(items) {
		switch {
		case p < len(pattern) && pattern[p] == wildcard:
			lastWildcard, resume, p = p, i, p+1
		case p < len(pattern) && matches(pattern[p], items[i]):
			p, i = p+1, i+1
		case lastWildcard >= 0:
			resume++
			p, i = lastWildcard+1, resume
		default:
			return false
		}
	}
	for p < len(pattern) && pattern[p] == wildcard {
		p++
	}
	return p == len(pattern)
}
