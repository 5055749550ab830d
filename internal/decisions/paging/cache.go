package paging

import (
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// memo is what a source keeps to make the later pages of a list cheap. Memos are compared with ==.
type memo interface {
	// size estimates the bytes that the memo holds. It must always give the same answer, so a source
	// whose state has grown returns a new memo.
	size() int
}

// cache holds the memos that were used last, within a budget of bytes. It is safe for concurrent use.
type cache[K comparable] struct {
	budget int

	mu    sync.Mutex
	memos *simplelru.LRU[K, memo]
	bytes int
}

func newCache[K comparable](budget, entries int) *cache[K] {
	c := &cache[K]{budget: budget}
	release := func(_ K, m memo) { c.bytes -= m.size() }
	// NewLRU fails only if the number of entries is not positive.
	c.memos, _ = simplelru.NewLRU(entries, release)
	return c
}

// get returns nil if there is no memo.
func (c *cache[K]) get(key K) memo {
	c.mu.Lock()
	defer c.mu.Unlock()
	m, _ := c.memos.Get(key)
	return m
}

// put replaces a key's memo. Nil removes it.
func (c *cache[K]) put(key K, m memo) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.memos.Remove(key)
	if m == nil {
		return
	}
	c.memos.Add(key, m)
	c.bytes += m.size()
	// The newest memo stays even if it alone is over the budget. Otherwise the largest lists would
	// start again on every page.
	for c.bytes > c.budget && c.memos.Len() > 1 {
		c.memos.RemoveOldest()
	}
}
