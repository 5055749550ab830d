// Package paging serves a long list of IDs one page at a time.
//
// A client sends a [Request] and gets a [Page]. The page's Next is a [Position], which the client
// sends back to get the page after it. A position holds all that is needed to go on, so any server
// can answer any request, even one that has not seen the earlier pages.
//
// Going on from a position alone can be slow, so the [Engine] keeps a memo for each list that is
// being read. The memos share one cache with one budget. Losing a memo only costs time.
//
// The IDs come from a [Source]. There are two, because clients are promised two things that no
// single source can give:
//
//	            Sorted                          Stream
//	Order       by ID                           as SpiceDB finds them
//	First page  costs the whole list            costs one page
//	Shows       nothing that has been revoked   one revision, whatever is written later
//	Position    the last ID that was given      the revision and SpiceDB's cursor
//	Memo        the list                        which page each ID was on
//
// A stream cannot be sorted, because the smallest ID is not known until all have been read. A
// sorted list cannot be streamed, because SpiceDB's cursor covers only its own lookup of resources:
// not subjects, not a group's grants, and not what attribute rules allow.
package paging

import "context"

// Position is where a page starts. The zero value is the beginning of a list.
//
// Page tokens hold this JSON, and servers of different releases read each other's tokens during a
// rollout. So the keys and their meanings must not change.
type Position struct {
	// After is the last ID of the page before. It is all that Sorted uses; the rest is for Stream.
	After string `json:"a,omitempty"`
	// Revision is the revision of SpiceDB that every page reads.
	Revision string `json:"r,omitempty"`
	// Cursor is where SpiceDB's lookup goes on.
	Cursor string `json:"c,omitempty"`
	// Page is how many pages came before.
	Page int `json:"p,omitempty"`
	// Checksum is the sum of the hashes of the IDs on those pages.
	Checksum uint64 `json:"s,omitempty"`
}

// Request asks for one page.
type Request struct {
	From Position
	// Limit is the most IDs that the page may have. It comes from ParseLimit or ClampLimit.
	Limit int
}

// Page is part of a list. It can be short, or even empty, and not be the last.
type Page struct {
	IDs []string
	// Next is where the next page starts. It is zero on the last page.
	Next Position
}

// IsLast reports whether the list ends with this page.
func (p Page) IsLast() bool {
	return p.Next == Position{}
}

// Source is where the IDs of a list come from: a Sorted or a Stream. It serves one request, and
// whatever must outlive the request goes in a memo.
type Source interface {
	// edition says which memo of the list the request can use.
	edition(request Request) edition
	// read returns a page, with the help of the memo that was kept, which may be nil. It also
	// returns the memo to keep, even if it fails: the same one, another, or nil for none.
	read(ctx context.Context, kept memo, request Request) (Page, memo, error)
}

// edition tells apart the memos of one list that cannot stand in for each other.
type edition struct {
	revision string
	limit    int
}

// Engine serves the pages of any number of lists. K names a list: two requests must have the same
// name only if they ask the same question. An Engine is safe for concurrent use.
type Engine[K comparable] struct {
	cache *cache[memoKey[K]]
}

type memoKey[K comparable] struct {
	list    K
	edition edition
}

// NewEngine returns an engine with an empty cache.
func NewEngine[K comparable]() *Engine[K] {
	return &Engine[K]{cache: newCache[memoKey[K]](cacheBytes, cacheEntries)}
}

// Read returns one page of a list.
func (e *Engine[K]) Read(ctx context.Context, list K, source Source, request Request) (Page, error) {
	key := memoKey[K]{list: list, edition: source.edition(request)}
	kept := e.cache.get(key)
	page, keep, err := source.read(ctx, kept, request)
	// Putting an unchanged memo back could overwrite a newer one from a concurrent request.
	if keep != kept {
		e.cache.put(key, keep)
	}
	return page, err
}
