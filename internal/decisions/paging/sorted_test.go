package paging

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// answer is a sorted list that a test can change between pages.
type answer struct {
	ids []string
	// lists counts how often the list was made.
	lists                 int
	listTime, recheckTime time.Duration
	listErr, recheckErr   error
}

func newAnswer(ids string) *answer {
	return &answer{ids: strings.Fields(ids)}
}

func (a *answer) source() Sorted {
	return Sorted{List: a.list, Recheck: a.recheck}
}

func (a *answer) list(context.Context) ([]string, error) {
	a.lists++
	time.Sleep(a.listTime)
	return slices.Clone(a.ids), a.listErr
}

func (a *answer) recheck(ctx context.Context, ids []string) ([]string, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(a.recheckTime):
	}
	isRevoked := func(id string) bool { return !slices.Contains(a.ids, id) }
	return slices.DeleteFunc(ids, isRevoked), a.recheckErr
}

func after(id string, limit int) Request {
	return Request{From: Position{After: id}, Limit: limit}
}

func TestLaterSortedPagesShareAListAndShowNothingRevoked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := NewEngine[string]()
		a := newAnswer("a b c d e f")
		mustRead(t, engine, a.source(), Request{Limit: 2}, "a b")

		a.ids = strings.Fields("a b e ee f")
		empty := mustRead(t, engine, a.source(), after("b", 2), "")
		if empty.Next.After != "d" {
			t.Fatalf("an empty page leads to %+v", empty.Next)
		}
		mustRead(t, engine, a.source(), after("d", 2), "e f")
		// The list outlives its last page, and serves any limit.
		mustRead(t, engine, a.source(), after("a", 5), "b e f")
		if a.lists != 1 {
			t.Errorf("the list was made %d times", a.lists)
		}

		mustRead(t, engine, a.source(), Request{Limit: 10}, "a b e ee f")
		if engine.cache.memos.Len() != 0 {
			t.Error("a list that fits one page was kept")
		}
	})
}

func TestWhenASortedListIsMadeAgain(t *testing.T) {
	const fromOldList, fromNewList = "c", "b"
	cases := map[string]struct {
		answer answer
		pause  time.Duration
		want   string
	}{
		"a short pause":             {pause: time.Minute - 1, want: fromOldList},
		"a long pause":              {pause: time.Minute, want: fromNewList},
		"a failed check":            {answer: answer{recheckErr: errUnavailable}, want: fromNewList},
		"a brief check":             {answer: answer{recheckTime: 200 * time.Millisecond}, want: fromOldList},
		"a slow check":              {answer: answer{recheckTime: time.Second}, want: fromNewList},
		"a slow check, slower list": {answer: answer{recheckTime: time.Second, listTime: 2 * time.Second}, want: fromOldList},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				engine := NewEngine[string]()
				a := &c.answer
				a.ids = strings.Fields("a c")
				mustRead(t, engine, a.source(), Request{Limit: 1}, "a")

				a.ids = strings.Fields("a b c")
				time.Sleep(c.pause)
				mustRead(t, engine, a.source(), after("a", 1), c.want)
			})
		})
	}
}

func TestASortedListInConstantUseLastsTenMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := NewEngine[string]()
		a := newAnswer("a c")
		mustRead(t, engine, a.source(), Request{Limit: 1}, "a")

		a.ids = strings.Fields("a b c")
		for range 19 {
			time.Sleep(30 * time.Second)
			mustRead(t, engine, a.source(), after("a", 1), "c")
		}
		time.Sleep(30 * time.Second)
		mustRead(t, engine, a.source(), after("a", 1), "b")
	})
}

func TestAFailedFirstPageLeavesTheListToOtherReaders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := NewEngine[string]()
		a := newAnswer("a b")
		mustRead(t, engine, a.source(), Request{Limit: 1}, "a")

		a.listErr = errUnavailable
		if _, err := engine.Read(t.Context(), "list", a.source(), Request{Limit: 1}); !errors.Is(err, errUnavailable) {
			t.Fatalf("got %v", err)
		}
		mustRead(t, engine, a.source(), after("a", 1), "b")
	})
}

func TestALaterPageDoesNotBringBackAnOlderList(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		engine := NewEngine[string]()
		a := newAnswer("a c")
		mustRead(t, engine, a.source(), Request{Limit: 1}, "a")

		// Another reader starts while this page is being checked.
		overtaken := a.source()
		overtaken.Recheck = func(_ context.Context, ids []string) ([]string, error) {
			a.ids = strings.Fields("a b c")
			mustRead(t, engine, a.source(), Request{Limit: 1}, "a")
			return ids, nil
		}
		mustRead(t, engine, overtaken, after("a", 1), "c")
		mustRead(t, engine, a.source(), after("a", 1), "b")
	})
}
