package triage

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

// Cause is what dead letters that failed in the same way have in common.
type Cause struct {
	// ID is a digest of the other fields, in this order. Operators select letters by it.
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
	Cause *Cause `json:"-"`
}

// WithoutCauses returns the letters as they are stored.
func WithoutCauses(letters []*Letter) []deadletter.Letter {
	stored := make([]deadletter.Letter, len(letters))
	for i, letter := range letters {
		stored[i] = letter.Letter
	}
	return stored
}

// classifier gives all letters with one cause the same *Cause. Its keys have no ID.
type classifier map[Cause]*Cause

func (c classifier) classify(letter deadletter.Letter) *Letter {
	key := Cause{
		Reason:    letter.Reason,
		Source:    letter.Source,
		EventType: letter.EventType,
		Shape:     shapeOf(letter.Error, letter.Resource),
	}
	if c[key] == nil {
		digest := sha256.Sum256(fmt.Appendf(nil, "%q", key))
		cause := key
		cause.ID = hex.EncodeToString(digest[:5])
		c[key] = &cause
	}
	return &Letter{Letter: letter, Cause: c[key]}
}

// Group sums up the letters that have one cause.
type Group struct {
	Cause
	Count int `json:"count"`
	// Revoking counts the letters whose events were meant to revoke access that someone still has.
	Revoking  int       `json:"dead_revocations"`
	FirstSeen time.Time `json:"first_seen"`
	LastSeen  time.Time `json:"last_seen"`
	// First and Last are the sequences of the oldest letter and the newest.
	First  uint64 `json:"first"`
	Last   uint64 `json:"last"`
	Advice string `json:"advice"`
}

// GroupByCause groups the letters of one Selection. The groups with failed revocations come first,
// and after that the largest.
func GroupByCause(letters []*Letter) []*Group {
	groups := []*Group{}
	byCause := map[*Cause]*Group{}
	for _, letter := range letters {
		group := byCause[letter.Cause]
		if group == nil {
			group = &Group{
				Cause:     *letter.Cause,
				First:     letter.Sequence,
				FirstSeen: letter.Time,
				Advice:    deadletter.Advice(letter.Reason),
			}
			byCause[letter.Cause] = group
			groups = append(groups, group)
		}
		group.add(letter)
	}
	slices.SortStableFunc(groups, mostUrgentFirst)
	return groups
}

func (g *Group) add(newest *Letter) {
	g.Count++
	g.Last = newest.Sequence
	g.LastSeen = newest.Time
	if newest.Revoking() {
		g.Revoking++
	}
}

func mostUrgentFirst(a, b *Group) int {
	switch {
	case a.Revoking > 0 && b.Revoking == 0:
		return -1
	case a.Revoking == 0 && b.Revoking > 0:
		return 1
	}
	return cmp.Compare(b.Count, a.Count)
}

// ReasonCount is how many letters have one reason, and with which causes.
type ReasonCount struct {
	Reason outcome.Reason `json:"reason"`
	Count  int            `json:"count"`
	Groups []*Group       `json:"causes"`
}

// CountByReason collects groups under their reasons, in alphabetical order.
func CountByReason(groups []*Group) []ReasonCount {
	counts := []ReasonCount{}
	for _, group := range groups {
		i := slices.IndexFunc(counts, func(c ReasonCount) bool { return c.Reason == group.Reason })
		if i < 0 {
			i = len(counts)
			counts = append(counts, ReasonCount{Reason: group.Reason})
		}
		counts[i].Count += group.Count
		counts[i].Groups = append(counts[i].Groups, group)
	}
	slices.SortFunc(counts, func(a, b ReasonCount) int { return cmp.Compare(a.Reason, b.Reason) })
	return counts
}
