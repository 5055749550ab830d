package eventlog

import (
	"slices"
	"strings"
)

// widened adds subjects, and leaves out those that another includes, because NATS refuses an overlap.
func widened(subjects, more []string) []string {
	for _, subject := range more {
		if !slices.ContainsFunc(subjects, func(have string) bool { return includes(have, subject) }) {
			subjects = append(slices.DeleteFunc(slices.Clone(subjects), func(have string) bool { return includes(subject, have) }), subject)
		}
	}
	return subjects
}

func overlaps(a, b string) bool {
	x, restA, moreA := strings.Cut(a, ".")
	y, restB, moreB := strings.Cut(b, ".")
	return x == ">" || y == ">" || (x == y || x == "*" || y == "*") && moreA == moreB && (!moreA || overlaps(restA, restB))
}

func includes(outer, inner string) bool {
	x, restA, moreA := strings.Cut(outer, ".")
	y, restB, moreB := strings.Cut(inner, ".")
	return x == ">" || y != ">" && (x == y || x == "*") && moreA == moreB && (!moreA || includes(restA, restB))
}
