package paging

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

var errUnavailable = errors.New("unavailable")

// mustRead reads a page of the list "list", and wants the IDs that are given with spaces between.
func mustRead(t *testing.T, engine *Engine[string], source Source, request Request, want string) Page {
	t.Helper()
	page, err := engine.Read(t.Context(), "list", source, request)
	if err != nil {
		t.Fatal(err)
	}
	if page.IDs == nil || !slices.Equal(page.IDs, strings.Fields(want)) {
		t.Fatalf("from %+v: got %#v, want [%s]", request.From, page.IDs, want)
	}
	return page
}

func TestEverySourceGivesEachIDOnceOnAnyServer(t *testing.T) {
	want := strings.Fields("a b c d e f g")
	sources := map[string]Source{
		"sorted": newAnswer("a b c d e f g").source(),
		"stream": newResults("a b a c b d e e a f g c").source(),
	}
	for name, source := range sources {
		for limit := 1; limit <= len(want)+1; limit++ {
			for servers := 1; servers <= len(want); servers++ {
				if got := readInTurns(t, source, limit, servers); !slices.Equal(got, want) {
					t.Errorf("%s, limit %d, %d servers: got %v", name, limit, servers, got)
				}
			}
		}
	}
}

// readInTurns reads a whole list, with each page from the next of several engines.
func readInTurns(t *testing.T, source Source, limit, servers int) []string {
	t.Helper()
	var engines []*Engine[string]
	for range servers {
		engines = append(engines, NewEngine[string]())
	}
	var ids []string
	request := Request{Limit: limit}
	for turn := 0; ; turn++ {
		page, err := engines[turn%servers].Read(t.Context(), "list", source, request)
		if err != nil || len(page.IDs) > limit {
			t.Fatalf("limit %d: got %v, %v", limit, page.IDs, err)
		}
		ids = append(ids, page.IDs...)
		if page.IsLast() {
			return ids
		}
		request.From = page.Next
	}
}

func TestAllSourcesShareOneBudget(t *testing.T) {
	engine := NewEngine[string]()
	engine.cache.budget = bytesPerStream
	answer := newAnswer("a b c")
	first := mustRead(t, engine, answer.source(), Request{Limit: 1}, "a")

	if _, err := engine.Read(t.Context(), "another", newResults("x y").source(), Request{Limit: 1}); err != nil {
		t.Fatal(err)
	}
	mustRead(t, engine, answer.source(), Request{From: first.Next, Limit: 1}, "b")
	if answer.lists != 2 {
		t.Errorf("the list was made %d times; the stream should have evicted it", answer.lists)
	}
}

type memoOfSize int

func (m memoOfSize) size() int { return int(m) }

func TestTheCacheEvictsWhatWasUsedLongestAgo(t *testing.T) {
	c := newCache[string](100, 3)
	holds := func(keys string, bytes int) {
		t.Helper()
		if got := strings.Join(c.memos.Keys(), " "); got != keys || c.bytes != bytes {
			t.Fatalf("got [%s] in %d bytes, want [%s] in %d", got, c.bytes, keys, bytes)
		}
	}
	c.put("a", memoOfSize(40))
	c.put("b", memoOfSize(40))
	c.get("a")
	c.put("c", memoOfSize(40))
	holds("a c", 80)

	c.put("a", memoOfSize(10))
	holds("c a", 50)

	c.put("d", memoOfSize(1))
	c.put("e", memoOfSize(1))
	holds("a d e", 12)

	c.put("huge", memoOfSize(500))
	holds("huge", 500)

	c.put("huge", nil)
	holds("", 0)
}

func TestLimits(t *testing.T) {
	// Zero stands for a refusal.
	parsed := map[string]int{"": 1000, "1": 1, "10000": 10_000, "10001": 0, "0": 0, "-1": 0, "ten": 0}
	for text, want := range parsed {
		if got, ok := ParseLimit(text); got != want || ok != (want != 0) {
			t.Errorf("ParseLimit(%q) = %d, %v", text, got, ok)
		}
	}
	clamped := map[int]int{0: 1000, 1: 1, 10_000: 10_000, 10_001: 10_000, -1: 0}
	for asked, want := range clamped {
		if got, ok := ClampLimit(asked); got != want || ok != (want != 0) {
			t.Errorf("ClampLimit(%d) = %d, %v", asked, got, ok)
		}
	}
}
