package api

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/decisions/paging"
)

func TestAPageTokenAgesFromTheFirstPage(t *testing.T) {
	c, began := &call{Server: &Server{pageKey: newPageKey("secret")}}, time.Unix(1_700_000_000, 0)
	token, _ := c.readToken("", 5, "question", began)
	token, err := c.readToken(c.signToken(token), 0, "question", began.Add(paging.TokenLife))
	if err != nil || token.Limit != 5 {
		t.Fatalf("got %+v, %v", token, err)
	}
	if _, err := c.readToken(c.signToken(token), 0, "question", began.Add(paging.TokenLife+time.Second)); err == nil || !strings.Contains(err.Error(), "stale") {
		t.Errorf("got %v", err)
	}
}

// Release c7032c6 issued these tokens. Its servers run beside newer ones during a rollout, so each
// must accept the other's.
func TestPageTokensAreThoseOfTheLastRelease(t *testing.T) {
	tokens := []struct {
		position paging.Position
		written  string
	}{
		{
			position: paging.Position{After: "document:b"},
			written: "VxPRL3uYGGORYj0xTny9eluHYNfuF6bBEtRbfAdpdit7ImEiOiJkb2N1bWVudDpiIiwibCI6NSwidCI6" +
				"MTcwMDAwMDAwMCwicSI6IkVUNWpYb0VENGE4cWJjTnkiLCJkIjoicG9saWN5In0",
		},
		{
			position: paging.Position{Revision: "revision", Cursor: "cursor", Page: 3, Checksum: 1<<63 + 1},
			written: "p8OlakLgHbYtFFhpMxJNM1SzezkBz4ZSMovJeNgiuWB7InIiOiJyZXZpc2lvbiIsImMiOiJjdXJzb3Ii" +
				"LCJwIjozLCJzIjo5MjIzMzcyMDM2ODU0Nzc1ODA5LCJsIjo1LCJ0IjoxNzAwMDAwMDAwLCJxIjoiRVQ1" +
				"alhvRUQ0YThxYmNOeSIsImQiOiJwb2xpY3kifQ",
		},
	}
	c := &call{Server: &Server{pageKey: newPageKey("secret")}, Backend: Backend{Digest: "policy"}, caller: "user:kim"}
	question := access.Question{
		Subject: "user:kim",
		Action:  "view",
		Literal: true,
		With:    map[string]string{"env": "prod"},
		Attrs:   access.Attrs{Context: abac.Attributes{"env": json.RawMessage(`"prod"`)}},
	}
	search := c.searchDigest(question, "resource", "user", "document")
	for _, want := range tokens {
		token, err := c.readToken(want.written, 0, search, time.Unix(1_700_000_000, 0))
		if err != nil || token.request() != (paging.Request{From: want.position, Limit: 5}) {
			t.Fatalf("got %+v, %v", token, err)
		}
		if got := c.signToken(token); got != want.written {
			t.Errorf("got %s, want %s", got, want.written)
		}
	}
}
