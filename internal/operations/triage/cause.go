package triage

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// Kind is what dead letters with one cause have in common.
type Kind struct {
	// ID is a digest of the rest.
	ID        string         `json:"cause"`
	Reason    outcome.Reason `json:"reason"`
	Source    string         `json:"source"`
	EventType string         `json:"event_type"`
	// Shape is the error without the values of any one event.
	Shape string `json:"error"`
}

// Letter is a dead letter with its cause.
type Letter struct {
	deadletter.Letter
	Kind *Kind `json:"-"`
}

// Cause sums up the letters of one kind.
type Cause struct {
	Kind
	Count int `json:"count"`
	// Revoking counts those that leave access standing.
	Revoking  int       `json:"dead_revocations"`
	FirstSeen time.Time `json:"first_seen"`
	LastSeen  time.Time `json:"last_seen"`
	// First and Last are sequences.
	First  uint64 `json:"first"`
	Last   uint64 `json:"last"`
	Advice string `json:"advice"`
}

var (
	// A token is a quoted text, an expression in brackets, a fragment of JSON, or a word.
	token = regexp.MustCompile(`"(?:[^"\\]|\\.)*"…?|'(?:[^'\\]|\\.){1,4}'|\(.*?\):|\{.*|[^\s",;()]*[^\s",;():]`)
	// After these words come names from the policy or from a producer's code, which tell causes apart.
	naming = regexp.MustCompile(`(field|mapping|key|prefix|action|relation|specifier|type|table|mean|attribute|column|verb|from) $`)
	value  = regexp.MustCompile(`^\d|^[\w/]+:\S`)
	prefix = regexp.MustCompile(`^[a-z0-9]{7}-`)
)

func shapeOf(l deadletter.Letter) string {
	var shape strings.Builder
	from := 0
	for _, at := range token.FindAllStringIndex(l.Error, -1) {
		word := l.Error[at[0]:at[1]]
		switch {
		case word[0] == '(':
		case word[0] == '"':
			if !naming.MatchString(l.Error[max(0, at[0]-12):at[0]]) {
				word = `"…"`
			}
		case word[0] == '{' || word[0] == '\'' || word == l.Resource || value.MatchString(word):
			word = "…"
		case prefix.MatchString(word):
			word = prefix.FindString(word) + "…"
		}
		shape.WriteString(l.Error[from:at[0]] + word)
		from = at[1]
	}
	return shape.String() + l.Error[from:]
}

// kinds lets all the letters of one kind share it.
type kinds map[Kind]*Kind

func (known kinds) classify(l deadletter.Letter) Letter {
	key := Kind{Reason: l.Reason, Source: l.Source, EventType: l.EventType, Shape: shapeOf(l)}
	if known[key] == nil {
		kind, sum := key, sha256.Sum256(fmt.Appendf(nil, "%q", key))
		kind.ID, known[key] = hex.EncodeToString(sum[:5]), &kind
	}
	return Letter{l, known[key]}
}

// Causes groups some letters, which are oldest first. Those that leave access standing come first, and then the most frequent.
func Causes(letters []*Letter) []*Cause {
	byKind, causes := map[*Kind]*Cause{}, []*Cause{}
	for _, l := range letters {
		c := byKind[l.Kind]
		if c == nil {
			c = &Cause{Kind: *l.Kind, First: l.Sequence, FirstSeen: l.Time, Advice: deadletter.Advice(l.Reason)}
			byKind[l.Kind], causes = c, append(causes, c)
		}
		if c.Count, c.Last, c.LastSeen = c.Count+1, l.Sequence, l.Time; l.Revoking() {
			c.Revoking++
		}
	}
	slices.SortStableFunc(causes, func(a, b *Cause) int { return cmp.Or(min(b.Revoking, 1)-min(a.Revoking, 1), b.Count-a.Count) })
	return causes
}

// ReasonCount is how many letters have one reason.
type ReasonCount struct {
	Reason outcome.Reason `json:"reason"`
	Count  int            `json:"count"`
	Causes []*Cause       `json:"causes"`
}

// ByReason sorts causes by their reason.
func ByReason(causes []*Cause) []ReasonCount {
	rows := map[outcome.Reason]ReasonCount{}
	for _, c := range causes {
		rows[c.Reason] = ReasonCount{c.Reason, rows[c.Reason].Count + c.Count, append(rows[c.Reason].Causes, c)}
	}
	return append([]ReasonCount{}, slices.SortedFunc(maps.Values(rows), func(a, b ReasonCount) int { return cmp.Compare(a.Reason, b.Reason) })...)
}

// Describe sums some letters up in one line.
func Describe(letters []*Letter) string {
	var parts, revoking []string
	for _, row := range ByReason(Causes(letters)) {
		parts = append(parts, fmt.Sprintf("%d %s", row.Count, row.Reason))
	}
	for _, letter := range letters {
		if letter.Revoking() {
			revoking = append(revoking, deadletter.Key(letter.Sequence))
		}
	}
	const shown = 10
	if len(revoking) > shown {
		revoking = append(revoking[:shown], fmt.Sprintf("and %d more", len(revoking)-shown))
	}
	description := strings.TrimSuffix(text.Count(len(letters), "dead letter")+": "+strings.Join(parts, ", "), ": ")
	if len(revoking) > 0 {
		description += "; access is left standing by " + strings.Join(revoking, ", ")
	}
	return description
}
