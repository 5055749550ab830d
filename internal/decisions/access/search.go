package access

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"sync"

	"github.com/relsync/relsync/spicedb"
)

const (
	// A call asks SpiceDB for a page's worth, within these.
	smallestCall, largestCall = 20, 1000
	// maxCalls ends a page that finds mostly what has been given already.
	maxCalls   = 50
	bytesForID = 20
)

// search is SpiceDB's lookup at one revision. That gives a resource once for each path to it, so
// a search remembers on which page each came first. A server that lacks this goes through the earlier pages again.
type search struct {
	mu    sync.Mutex
	first map[[2]uint32]uint32
	// next is the first page that has not been seen.
	next Position
}

// Search lists the resources of one type on which the subject may do the action, in no order, each once.
// A page costs what it holds, unless the subject is a group or a rule could allow. Then it is WhatCanPage.
func (d *Decider) Search(ctx context.Context, question Question, typeName string, paging Paging) (Page, error) {
	q, err := d.resolve(question, parts{subject: true})
	if err != nil {
		return Page{}, err
	}
	if q.resourceType = d.Policy.Type(typeName); !d.has(q.resourceType, q.Action) || q.subjectType.Members != "" || d.Rules.MayAllow(q.Action) {
		return d.WhatCanPage(ctx, question, typeName, "", paging)
	}
	query, from := q.query(), paging.From
	if query.At = spicedb.Revision(from.Revision); query.At == "" {
		if _, query.At, err = d.ask(ctx, q).Newest(ctx); query.At == "" {
			return Page{}, cmp.Or(err, spicedb.ErrSchema)
		}
		from.Revision = string(query.At)
	}
	key := d.listKey(question, "search", typeName, from.Revision, strconv.Itoa(paging.Limit))
	s := d.Lists.get(key).search
	if s == nil {
		s = &search{first: map[[2]uint32]uint32{}, next: Position{Revision: from.Revision}}
	}
	s.mu.Lock()
	page, err := s.reach(ctx, d.SpiceDB, query, from, paging.Limit)
	k := kept{search: s, bytes: 200 + len(s.next.Cursor) + bytesForID*len(s.first)}
	if s.mu.Unlock(); err == nil && page.Next == (Position{}) {
		k = kept{}
	}
	if d.Lists.put(key, k); err == nil {
		page.IDs, err = d.passing(ctx, q, asResource, page.IDs, func(string) bool { return true })
	}
	for i, id := range page.IDs {
		page.IDs[i] = d.Policy.ShowID(id)
	}
	return page, asked(err)
}

func (s *search) reach(ctx context.Context, client *spicedb.Client, query spicedb.Query, from Position, limit int) (Page, error) {
	for s.next.Page < from.Page {
		if page, err := s.read(ctx, client, query, s.next, limit); err != nil {
			return Page{}, err
		} else if page.Next == (Position{}) {
			break
		}
	}
	if s.next.Page < from.Page || s.next.Page == from.Page && s.next.Sum != from.Sum {
		return Page{}, invalid("the page token is stale, because SpiceDB no longer gives the same pages; start again")
	}
	return s.read(ctx, client, query, from, limit)
}

func (s *search) read(ctx context.Context, client *spicedb.Client, query spicedb.Query, from Position, limit int) (Page, error) {
	page, here := Page{IDs: []string{}, Next: from}, map[[2]uint32]bool{}
	page.Next.Page++
	for calls := 0; len(page.IDs) < limit && calls < maxCalls && page.Next.Page > 0; calls++ {
		last, err := client.EachResource(ctx, query, page.Next.Cursor, uint32(min(max(limit, smallestCall), largestCall)), func(id, cursor string) {
			sum := sha256.Sum256([]byte(id))
			hash := [2]uint32{binary.BigEndian.Uint32(sum[:]), binary.BigEndian.Uint32(sum[4:])}
			if first, seen := s.first[hash]; len(page.IDs) < limit && !here[hash] && (!seen || int(first) == from.Page) {
				here[hash], page.IDs = true, append(page.IDs, id)
				page.Next.Cursor, page.Next.Sum = cursor, page.Next.Sum+binary.BigEndian.Uint64(sum[:])
			}
		})
		switch {
		case err != nil:
			return Page{}, err
		case last == "":
			page.Next = Position{}
		case len(page.IDs) < limit:
			page.Next.Cursor = last
		}
	}
	if from.Page == s.next.Page && page.Next.Page > 0 {
		for hash := range here {
			s.first[hash] = uint32(from.Page)
		}
		s.next = page.Next
	}
	return page, nil
}
