package text

import (
	"fmt"
	"math"
	"strings"

	"github.com/agnivade/levenshtein"
)

// longestName bounds the work of comparing names.
const longestName = 128

// Hint returns `; did you mean "x"?` if a word is likely a typo for a candidate, or else "".
func Hint(word string, candidates []string) string {
	if len(word) > longestName {
		return ""
	}
	best := Nearest(word, candidates)
	maxEdits := max(2, len(word)/3)
	if best == "" || editDistance(word, best) > maxEdits {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// Nearest returns the candidate that is most like a word without being equal to it, or "". A tie
// goes to the one that sorts first, so the order of the candidates does not matter.
func Nearest(word string, candidates []string) string {
	best := ""
	bestDistance := math.MaxInt
	for _, candidate := range candidates {
		if candidate == word {
			continue
		}
		distance := editDistance(word, candidate)
		winsTie := distance == bestDistance && candidate < best
		if distance < bestDistance || winsTie {
			best = candidate
			bestDistance = distance
		}
	}
	return best
}

// editDistance ignores letter case, and whatever comes after longestName bytes.
func editDistance(a, b string) int {
	a = strings.ToLower(a[:min(len(a), longestName)])
	b = strings.ToLower(b[:min(len(b), longestName)])
	return levenshtein.ComputeDistance(a, b)
}
