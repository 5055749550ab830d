package text

import (
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Unescape undoes percent-encoding, even if it was applied several times. Producers and gateways
// disagree on who applies it, so copies of one event can differ in that.
func Unescape(s string) string {
	const maxRounds = 8
	for range maxRounds {
		plain, err := url.PathUnescape(s)
		if err != nil || plain == s {
			break
		}
		s = plain
	}
	return s
}

// Fold returns a key in lower case with no underscores, so that owner_id and ownerID are equal.
func Fold(key string) string {
	return strings.ReplaceAll(strings.ToLower(key), "_", "")
}

// FoldsTo reports whether Fold(key) == folded. It does not allocate, because the worker asks this
// of every key of every event.
func FoldsTo(key, folded string) bool {
	for _, r := range key {
		if r == '_' {
			continue
		}
		want, size := utf8.DecodeRuneInString(folded)
		if size == 0 || unicode.ToLower(r) != want {
			return false
		}
		folded = folded[size:]
	}
	return folded == ""
}

// Index returns the index of the name that equals a key, or else folds like it, or else -1.
func Index(names []string, key string) int {
	if i := slices.Index(names, key); i >= 0 {
		return i
	}
	folded := Fold(key)
	return slices.IndexFunc(names, func(name string) bool { return FoldsTo(name, folded) })
}

// Matches reports whether a text fits a pattern in which * stands for any text.
func Matches(pattern, s string) bool {
	prefix, pattern, hasStar := strings.Cut(pattern, "*")
	if !hasStar {
		return s == prefix
	}
	s, found := strings.CutPrefix(s, prefix)
	if !found {
		return false
	}
	for {
		literal, rest, hasStar := strings.Cut(pattern, "*")
		if !hasStar {
			return strings.HasSuffix(s, literal)
		}
		// The earliest match leaves the most text for the rest of the pattern.
		_, s, found = strings.Cut(s, literal)
		if !found {
			return false
		}
		pattern = rest
	}
}
