package text

import (
	"net/url"
	"slices"
	"strings"
)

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

// Matches reports whether a text fits a pattern in which * is any text.
func Matches(pattern, s string) bool {
	first, pattern, starred := strings.Cut(pattern, "*")
	s, fits := strings.CutPrefix(s, first)
	if !starred {
		return fits && s == ""
	}
	for fits {
		var part string
		if part, pattern, starred = strings.Cut(pattern, "*"); !starred {
			return strings.HasSuffix(s, part)
		}
		_, s, fits = strings.Cut(s, part)
	}
	return false
}
