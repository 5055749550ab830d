package paging

import (
	"context"
	"slices"
	"sync/atomic"
	"time"
)

// bytesPerSortedID estimates what an ID takes in a list, beside its text.
const bytesPerSortedID = 24

// Sorted is the source for a list that can only be worked out in full.
//
// The first page makes the list, and later pages are cut from it and checked again. A page starts
// after an ID and not at an index, so it can just as well be cut from a newer list: an ID that is in
// the answer all along is neither missed nor repeated.
type Sorted struct {
	// List returns all the IDs, sorted.
	List func(ctx context.Context) ([]string, error)
	// Recheck returns those of some IDs that still belong in the list. If it fails or takes too
	// long, the list is made again.
	Recheck func(ctx context.Context, ids []string) ([]string, error)
}

// sortedList is the memo of a Sorted source.
type sortedList struct {
	ids   []string
	bytes int
	// made is when the work on the list began, and took is how long it lasted.
	made time.Time
	took time.Duration
	// lastRead is in Unix nanoseconds. It is the only field that changes.
	lastRead atomic.Int64
}

func (l *sortedList) size() int {
	return l.bytes
}

func (l *sortedList) markRead() {
	l.lastRead.Store(time.Now().UnixNano())
}

func (l *sortedList) isRecent() bool {
	lastRead := time.Unix(0, l.lastRead.Load())
	return time.Since(l.made) < sortedLife && time.Since(lastRead) < sortedIdle
}

// edition is always the same, because one list serves pages of any size.
func (Sorted) edition(Request) edition {
	return edition{}
}

func (s Sorted) read(ctx context.Context, kept memo, request Request) (Page, memo, error) {
	// A first page never comes from the memo, because it must show what was granted a moment ago.
	isLaterPage := request.From.After != ""
	if list, ok := kept.(*sortedList); ok && isLaterPage && list.isRecent() {
		if page, err := s.recheckedPage(ctx, list, request); err == nil {
			// The list stays even after its last page, for others who are reading the same one.
			return page, kept, nil
		}
	}

	list, err := s.makeList(ctx)
	if err != nil {
		return Page{}, kept, err
	}
	page := Cut(list.ids, request)
	if page.IsLast() {
		return page, nil, nil
	}
	return page, list, nil
}

func (s Sorted) makeList(ctx context.Context) (*sortedList, error) {
	began := time.Now()
	ids, err := s.List(ctx)
	if err != nil {
		return nil, err
	}
	list := &sortedList{ids: ids, made: began, took: time.Since(began)}
	for _, id := range ids {
		list.bytes += len(id) + bytesPerSortedID
	}
	list.markRead()
	return list, nil
}

// recheckedPage cuts a page from an earlier list, and leaves out what has been revoked since.
func (s Sorted) recheckedPage(ctx context.Context, list *sortedList, request Request) (Page, error) {
	list.markRead()
	page := Cut(list.ids, request)

	// Under a very large group, checking a large page can cost far more than making the list again.
	ctx, cancel := context.WithTimeout(ctx, max(list.took, minRecheckTime))
	defer cancel()
	ids, err := s.Recheck(ctx, page.IDs)
	if err != nil {
		return Page{}, err
	}
	return Page{IDs: ids, Next: page.Next}, nil
}

// Cut copies one page out of some sorted IDs. A list that is too cheap to need a memo can use it
// without an Engine.
func Cut(ids []string, request Request) Page {
	start, found := slices.BinarySearch(ids, request.From.After)
	if found {
		start++
	}
	end := min(start+request.Limit, len(ids))

	// An empty page is not nil, so that it is [] in JSON.
	page := Page{IDs: append([]string{}, ids[start:end]...)}
	if end < len(ids) {
		page.Next.After = ids[end-1]
	}
	return page
}
