package paging

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// results is a sequence of IDs with duplicates. A cursor is an index into it.
type results struct {
	ids     []string
	fetches int
	// failAt is the number of the fetch that fails, if any.
	failAt int
}

func newResults(ids string) *results {
	return &results{ids: strings.Fields(ids)}
}

func (r *results) source() Stream {
	return Stream{Revision: "1", Fetch: r.fetch}
}

func (r *results) fetch(_ context.Context, cursor string, count uint32, each func(id, cursor string)) (string, error) {
	r.fetches++
	if r.fetches == r.failAt {
		return "", errUnavailable
	}
	start, _ := strconv.Atoi(cursor)
	last := ""
	for i := start; i < min(start+int(count), len(r.ids)); i++ {
		last = strconv.Itoa(i + 1)
		each(r.ids[i], last)
	}
	return last, nil
}

func TestAStreamedPageCostsOneFetchAndCanBeRepeated(t *testing.T) {
	engine := NewEngine[string]()
	r := newResults("a b a c b d e")
	first := mustRead(t, engine, r.source(), Request{Limit: 2}, "a b")
	second := mustRead(t, engine, r.source(), Request{From: first.Next, Limit: 2}, "c d")
	again := mustRead(t, engine, r.source(), Request{From: first.Next, Limit: 2}, "c d")
	if r.fetches != 3 || again.Next != second.Next {
		t.Errorf("%d fetches led to %+v and %+v", r.fetches, second.Next, again.Next)
	}

	last := mustRead(t, engine, r.source(), Request{From: second.Next, Limit: 2}, "e")
	if !last.IsLast() || engine.cache.bytes != 0 {
		t.Errorf("the last page leads to %+v, and leaves %d bytes", last.Next, engine.cache.bytes)
	}
}

// Servers of other releases check positions, so this one is spelled out.
func TestAStreamsPositionIsStable(t *testing.T) {
	page := mustRead(t, NewEngine[string](), newResults("a a b a c").source(), Request{Limit: 2}, "a b")
	// These start the SHA-256 of a and of b. Their sum overflows.
	var checksum uint64 = 0xca978112ca1bbdca
	checksum += 0x3e23e8160039594a
	want := Position{Revision: "1", Cursor: "3", Page: 1, Checksum: checksum}
	if page.Next != want {
		t.Errorf("got %+v, want %+v", page.Next, want)
	}
}

func TestAStreamThatDiffersFromTheEarlierPagesIsStale(t *testing.T) {
	first := mustRead(t, NewEngine[string](), newResults("a b c d").source(), Request{Limit: 2}, "a b")
	for _, ids := range []string{"a c b d", "a"} {
		request := Request{From: first.Next, Limit: 2}
		_, err := NewEngine[string]().Read(t.Context(), "list", newResults(ids).source(), request)
		if !errors.Is(err, ErrStale) {
			t.Errorf("%s: got %v", ids, err)
		}
	}
}

func TestCatchingUpGoesOnAfterAFailure(t *testing.T) {
	r := newResults("a b c d e")
	request := Request{Limit: 1}
	for _, want := range []string{"a", "b", "c"} {
		request.From = mustRead(t, NewEngine[string](), r.source(), request, want).Next
	}

	engine := NewEngine[string]()
	r.fetches = 0
	r.failAt = 3
	if _, err := engine.Read(t.Context(), "list", r.source(), request); !errors.Is(err, errUnavailable) {
		t.Fatalf("got %v", err)
	}
	mustRead(t, engine, r.source(), request, "d")
	if r.fetches != 5 {
		t.Errorf("got %d fetches, want one for each of four pages and the one that failed", r.fetches)
	}
}

func TestAPageOfDuplicatesEndsEarly(t *testing.T) {
	engine := NewEngine[string]()
	r := newResults(strings.Repeat("a ", minFetch*maxFetchesPerPage+1) + "b")
	short := mustRead(t, engine, r.source(), Request{Limit: 2}, "a")
	if short.IsLast() || r.fetches != maxFetchesPerPage {
		t.Fatalf("%d fetches led to %+v", r.fetches, short.Next)
	}
	mustRead(t, engine, r.source(), Request{From: short.Next, Limit: 2}, "b")
}

func TestStreamsOfOtherLimitsAndRevisionsDoNotMix(t *testing.T) {
	engine := NewEngine[string]()
	source := newResults("a b c d").source()
	first := mustRead(t, engine, source, Request{Limit: 1}, "a")
	mustRead(t, engine, source, Request{From: first.Next, Limit: 1}, "b")

	mustRead(t, engine, source, Request{Limit: 2}, "a b")

	newer := newResults("b c").source()
	newer.Revision = "2"
	mustRead(t, engine, newer, Request{Limit: 1}, "b")
}

func TestConcurrentReadersOfOneStreamGetTheSamePages(t *testing.T) {
	engine := NewEngine[string]()
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() {
			source := newResults("a b a c b d e").source()
			var ids []string
			request := Request{Limit: 2}
			for range 3 {
				page, err := engine.Read(t.Context(), "list", source, request)
				if err != nil {
					t.Error(err)
					return
				}
				ids = append(ids, page.IDs...)
				request.From = page.Next
			}
			if !slices.Equal(ids, strings.Fields("a b c d e")) {
				t.Errorf("got %v", ids)
			}
		})
	}
	readers.Wait()
}
