package api

import (
	"strings"
	"testing"
	"time"
)

func TestAPageTokenAgesFromTheFirstPage(t *testing.T) {
	c, began := &call{Server: &Server{pageKey: newPageKey("secret")}}, time.Unix(1_700_000_000, 0)
	token, _ := c.readToken("", 5, "question", began)
	token, err := c.readToken(c.signToken(token), 0, "question", began.Add(searchLife))
	if err != nil || token.Limit != 5 {
		t.Fatalf("got %+v, %v", token, err)
	}
	if _, err := c.readToken(c.signToken(token), 0, "question", began.Add(searchLife+time.Second)); err == nil || !strings.Contains(err.Error(), "stale") {
		t.Errorf("got %v", err)
	}
}
