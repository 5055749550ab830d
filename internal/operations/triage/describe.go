package triage

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// Describe sums some letters up in one line.
func Describe(letters []*Letter) string {
	description := text.Count(len(letters), "dead letter")
	var reasons []string
	for _, count := range CountByReason(GroupByCause(letters)) {
		reasons = append(reasons, fmt.Sprintf("%d %s", count.Count, count.Reason))
	}
	if len(reasons) > 0 {
		description += ": " + strings.Join(reasons, ", ")
	}
	if sequences := listRevoking(letters); sequences != "" {
		description += "; access is left standing by " + sequences
	}
	return description
}

// listRevoking lists the sequences of the first few letters that failed to revoke access.
func listRevoking(letters []*Letter) string {
	const shown = 10
	var sequences []string
	for _, letter := range letters {
		if letter.Revoking() {
			sequences = append(sequences, deadletter.Key(letter.Sequence))
		}
	}
	if more := len(sequences) - shown; more > 0 {
		sequences = append(sequences[:shown], fmt.Sprintf("and %d more", more))
	}
	return strings.Join(sequences, ", ")
}

// UnrevokedAccess lists, in words, the access that a letter's event would have taken away.
func UnrevokedAccess(letter deadletter.Letter) []string {
	var lines []string
	for _, entry := range letter.Revokes {
		if ban, isBan := strings.CutPrefix(entry, deadletter.BanPrefix); isBan {
			entry = "the lack of " + ban
		}
		lines = append(lines, entry)
	}
	switch {
	case letter.RevokesOmitted > 0:
		lines = append(lines, text.Count(letter.RevokesOmitted, "more tuple"))
	case letter.HiddenRevocation:
		lines = append(lines, "whatever it meant to revoke, which cannot be read")
	}
	return lines
}
