package paging

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"sync"
)

// These estimate the memory that a stream's memo holds.
const (
	bytesPerStream   = 200
	bytesPerStreamID = 20
)

// ErrStale means that a Stream cannot go on from a position without the risk of a gap or a repeat.
var ErrStale = errors.New("the page token is stale, because SpiceDB no longer gives the same pages; start again")

// Stream is the source for a list that SpiceDB can give piece by piece, at one revision.
//
// SpiceDB gives a resource once for each path to it, so the stream must be deduplicated across
// pages. With a limit of 2, the results a b a c b d become the pages [a b] and [c d]. To leave a and
// b out of the second page, a server must know the first, and a position is too small to hold that.
// So the memo does, and a server that has no memo reads the earlier pages again.
//
// Servers of different releases go on from each other's positions, so they must end each page at the
// same place. That fixes the hash, the size of a fetch and the number of fetches for a page.
type Stream struct {
	// Revision is the revision that Fetch reads. After the first page it must be the position's.
	Revision string
	// Fetch passes on up to count results that follow a cursor, each with the cursor after it. The
	// empty cursor is the beginning. It returns the cursor to go on from, which is empty only if
	// there was nothing left to read.
	Fetch func(ctx context.Context, cursor string, count uint32, each func(id, cursor string)) (string, error)
}

// history is what a server knows of the pages of a stream that it has read.
type history struct {
	mu sync.Mutex
	// pageOf has the number of the page that each ID is on.
	pageOf map[idHash]uint32
	// frontier is the start of the first page that has not been recorded.
	frontier Position
}

// streamMemo is the memo of a Stream: its history, and the size that this had after a page.
type streamMemo struct {
	history *history
	bytes   int
}

func (m streamMemo) size() int {
	return m.bytes
}

// idHash is the first 64 bits of an ID's SHA-256. It is in two halves so that an entry of pageOf
// takes 12 bytes; a uint64 would pad it to 16.
type idHash [2]uint32

func hashID(id string) idHash {
	sum := sha256.Sum256([]byte(id))
	return idHash{binary.BigEndian.Uint32(sum[0:4]), binary.BigEndian.Uint32(sum[4:8])}
}

func (h idHash) uint64() uint64 {
	return uint64(h[0])<<32 | uint64(h[1])
}

// edition has both the revision and the limit, because each changes which page an ID is on.
func (s Stream) edition(request Request) edition {
	return edition{revision: s.Revision, limit: request.Limit}
}

func (s Stream) read(ctx context.Context, kept memo, request Request) (Page, memo, error) {
	request.From.Revision = s.Revision
	h := s.historyIn(kept)
	h.mu.Lock()
	defer h.mu.Unlock()

	// The history is kept after a failure too, so that a retry does not catch up from the start.
	if err := s.catchUp(ctx, h, request); err != nil {
		return Page{}, h.memo(), err
	}
	page, err := s.readPage(ctx, h, request)
	if err != nil {
		return Page{}, h.memo(), err
	}
	if page.IsLast() {
		// A new search reads the newest revision, so it is unlikely to need this history.
		return page, nil, nil
	}
	return page, h.memo(), nil
}

// historyIn starts a new history if none was kept.
func (s Stream) historyIn(kept memo) *history {
	if m, ok := kept.(streamMemo); ok {
		return m.history
	}
	return &history{pageOf: map[idHash]uint32{}, frontier: Position{Revision: s.Revision}}
}

// catchUp reads the pages before the requested one that the history lacks. The checksum then shows
// whether they had the IDs that the client was given.
func (s Stream) catchUp(ctx context.Context, h *history, request Request) error {
	wanted := request.From
	for h.frontier.Page < wanted.Page {
		page, err := s.readPage(ctx, h, Request{From: h.frontier, Limit: request.Limit})
		if err != nil {
			return err
		}
		if page.IsLast() {
			return ErrStale
		}
	}
	if h.frontier.Page == wanted.Page && h.frontier.Checksum != wanted.Checksum {
		return ErrStale
	}
	return nil
}

// readPage fetches one page, and records it if it is the next that the history lacks.
func (s Stream) readPage(ctx context.Context, h *history, request Request) (Page, error) {
	number := request.From.Page
	page := Page{IDs: []string{}, Next: request.From}
	page.Next.Page++
	onPage := map[idHash]bool{}

	isFull := func() bool { return len(page.IDs) >= request.Limit }
	add := func(id, cursor string) {
		if isFull() {
			return
		}
		hash := hashID(id)
		if onPage[hash] || h.isOnAnotherPage(hash, number) {
			return
		}
		onPage[hash] = true
		page.IDs = append(page.IDs, id)
		page.Next.Cursor = cursor
		page.Next.Checksum += hash.uint64()
	}

	count := uint32(min(max(request.Limit, minFetch), maxFetch))
	for range maxFetchesPerPage {
		cursor, err := s.Fetch(ctx, page.Next.Cursor, count, add)
		if err != nil {
			return Page{}, err
		}
		if cursor == "" {
			return Page{IDs: page.IDs}, nil
		}
		if isFull() {
			// The next page starts after this one's last ID, which may be before the end of the fetch.
			break
		}
		page.Next.Cursor = cursor
	}

	if number == h.frontier.Page {
		for hash := range onPage {
			h.pageOf[hash] = uint32(number)
		}
		h.frontier = page.Next
	}
	return page, nil
}

// isOnAnotherPage asks for more than whether an ID was seen, so that a page that is requested twice
// has the same IDs both times.
func (h *history) isOnAnotherPage(hash idHash, number int) bool {
	recorded, seen := h.pageOf[hash]
	return seen && int(recorded) != number
}

func (h *history) memo() memo {
	bytes := bytesPerStream + len(h.frontier.Cursor) + bytesPerStreamID*len(h.pageOf)
	return streamMemo{history: h, bytes: bytes}
}
