package access

import (
	"crypto/sha256"
	"encoding/json"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/decisions/abac"
)

const (
	listsBytes = 96 << 20
	maxLists   = 10_000
)

// Lists keeps what the later pages of a list need, for the lists that were used last. Losing one only costs time.
// It is safe for concurrent use.
type Lists struct {
	mu    sync.Mutex
	kept  *simplelru.LRU[listKey, kept]
	bytes int
}

type listKey struct {
	policy   *policy.Policy
	rules    *abac.Rules
	question [sha256.Size]byte
}

type kept struct {
	sorted *sortedList
	search *search
	bytes  int
}

// NewLists returns an empty one.
func NewLists() *Lists {
	l := &Lists{}
	l.kept, _ = simplelru.NewLRU(maxLists, func(_ listKey, k kept) { l.bytes -= k.bytes })
	return l
}

func (d *Decider) listKey(q Question, more ...string) listKey {
	q.Freshness = Freshness{}
	data, _ := json.Marshal(struct {
		Question
		More []string
	}{q, more})
	return listKey{d.Policy, d.Rules, sha256.Sum256(data)}
}

func (l *Lists) get(key listKey) kept {
	l.mu.Lock()
	defer l.mu.Unlock()
	k, _ := l.kept.Get(key)
	return k
}

// put forgets the key if there is nothing to keep.
func (l *Lists) put(key listKey, k kept) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.kept.Remove(key); k == (kept{}) {
		return
	}
	l.kept.Add(key, k)
	for l.bytes += k.bytes; l.bytes > listsBytes && l.kept.Len() > 1; {
		l.kept.RemoveOldest()
	}
}
