package eventlog

import (
	"slices"
	"strings"
)

// A NATS subject is tokens with dots between them. A pattern can also have these wildcards.
const (
	anyToken = "*"
	// anyRest is the last token of a pattern, and matches one token or more.
	anyRest = ">"
)

// overlaps reports whether some subject matches both patterns, as a.b does for a.* and *.b.
func overlaps(a, b string) bool {
	tokenA, restA, moreA := strings.Cut(a, ".")
	tokenB, restB, moreB := strings.Cut(b, ".")
	if tokenA == anyRest || tokenB == anyRest {
		return true
	}
	tokensOverlap := tokenA == tokenB || tokenA == anyToken || tokenB == anyToken
	if !tokensOverlap || moreA != moreB {
		return false
	}
	return !moreA || overlaps(restA, restB)
}

// includes reports whether every subject that matches inner also matches outer.
func includes(outer, inner string) bool {
	outerToken, outerRest, outerMore := strings.Cut(outer, ".")
	innerToken, innerRest, innerMore := strings.Cut(inner, ".")
	if outerToken == anyRest {
		return true
	}
	if innerToken == anyRest {
		return false
	}
	tokenIncluded := outerToken == innerToken || outerToken == anyToken
	if !tokenIncluded || outerMore != innerMore {
		return false
	}
	return !outerMore || includes(outerRest, innerRest)
}

func anyOverlaps(patterns []string, other string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return overlaps(pattern, other) })
}

func anyIncludes(patterns []string, inner string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return includes(pattern, inner) })
}

// union adds patterns to a list, and does not change its arguments. Where a new pattern includes
// another or is included in one, only the wider stays, because NATS refuses a list that overlaps.
func union(patterns, more []string) []string {
	for _, added := range more {
		if anyIncludes(patterns, added) {
			continue
		}
		patterns = slices.DeleteFunc(slices.Clone(patterns), func(old string) bool { return includes(added, old) })
		patterns = append(patterns, added)
	}
	return patterns
}

// isValidPattern reports whether a subject or pattern is well formed.
func isValidPattern(pattern string) bool {
	tokens := strings.Split(pattern, ".")
	for i, token := range tokens {
		switch {
		case token == "", strings.ContainsFunc(token, isSpaceOrControl):
			return false
		case len(token) > 1 && strings.ContainsAny(token, anyToken+anyRest):
			return false
		case token == anyRest && i < len(tokens)-1:
			return false
		}
	}
	return true
}

func isSpaceOrControl(r rune) bool { return r <= ' ' || r == 0x7f }
