package text

import (
	"fmt"
	"math"
	"strings"

	"github.com/agnivade/levenshtein"
)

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
