package access

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// A sorted list serves its later pages while they follow each other this closely, and for this long in all.
	listPause, listLife = time.Minute, 10 * time.Minute
	briefCheck          = 250 * time.Millisecond
	concurrentChecks    = 100
)

// Position is where a page starts. The zero value is the beginning.
type Position struct {
	// After is the last ID of the page before, in a sorted list.
	After string `json:"a,omitempty"`
	// The rest is a search's.
	Revision string `json:"r,omitempty"`
	Cursor   string `json:"c,omitempty"`
	Page     int    `json:"p,omitempty"`
	Sum      uint64 `json:"s,omitempty"`
}

// Page is part of a list. It can be short, or empty, and not be the last.
type Page struct {
	IDs []string
	// Next is zero after the last.
	Next Position
}

// Paging asks for a page.
type Paging struct {
	From  Position
	Limit int
}

type sortedList struct {
	ids  []string
	made time.Time
	took time.Duration
	// used is in Unix nanoseconds.
	used atomic.Int64
}

// WhatCanPage is WhatCan, a page at a time.
func (d *Decider) WhatCanPage(ctx context.Context, q Question, typeName, under string, paging Paging) (Page, error) {
	return d.sortedPage(ctx, d.listKey(q, "what", typeName, under), paging, func() ([]string, error) { return d.WhatCan(ctx, q, typeName, under) },
		func(id string) Question {
			one := q
			one.Resource = id
			return one
		})
}

// WhoCanPage is WhoCan, a page at a time.
func (d *Decider) WhoCanPage(ctx context.Context, q Question, typeName string, paging Paging) (Page, error) {
	return d.sortedPage(ctx, d.listKey(q, "who", typeName), paging, func() ([]string, error) { return d.WhoCan(ctx, q, typeName) },
		func(id string) Question {
			one := q
			one.Subject = id
			return one
		})
}

// sortedPage cuts a list after an ID, so nothing that is in the answer throughout is missed or repeated.
// A later page comes from the list that the first one made, and is checked again, so that it has nothing that was revoked since.
func (d *Decider) sortedPage(ctx context.Context, key listKey, paging Paging, lookup func() ([]string, error), about func(id string) Question) (page Page, err error) {
	list := d.Lists.get(key).sorted
	if list != nil && paging.From.After != "" && time.Since(list.made) < listLife && time.Since(time.Unix(0, list.used.Load())) < listPause {
		// A wildcard cannot be checked.
		if page = cut(list.ids, paging); !slices.ContainsFunc(page.IDs, func(id string) bool { return strings.HasSuffix(id, ":*") }) {
			list.used.Store(time.Now().UnixNano())
			// Under a very large group, checking a large page can cost far more than making the list again.
			brief, cancel := context.WithTimeout(ctx, max(list.took, briefCheck))
			defer cancel()
			if page.IDs, err = d.Allowed(brief, page.IDs, about); err == nil {
				return page, nil
			}
		}
	}
	list = &sortedList{made: time.Now()}
	if list.ids, err = lookup(); err != nil {
		return Page{}, err
	}
	list.took = time.Since(list.made)
	k := kept{}
	if page = cut(list.ids, paging); page.Next.After != "" {
		list.used.Store(time.Now().UnixNano())
		for _, id := range list.ids {
			k.sorted, k.bytes = list, k.bytes+len(id)+24
		}
	}
	d.Lists.put(key, k)
	return page, nil
}

func cut(ids []string, paging Paging) (page Page) {
	start, found := slices.BinarySearch(ids, paging.From.After)
	if found {
		start++
	}
	end := min(start+paging.Limit, len(ids))
	if page.IDs = append([]string{}, ids[start:end]...); end < len(ids) {
		page.Next.After = ids[end-1]
	}
	return page
}

// Allowed keeps those of some names for which the answer to a question is yes.
func (d *Decider) Allowed(ctx context.Context, names []string, about func(name string) Question) ([]string, error) {
	decisions := make([]Decision, len(names))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrentChecks)
	for i, name := range names {
		group.Go(func() (err error) {
			if err = ctx.Err(); err == nil {
				decisions[i], err = d.Can(ctx, about(name))
			}
			return err
		})
	}
	err, allowed := group.Wait(), []string{}
	for i, name := range names {
		if decisions[i].Allowed {
			allowed = append(allowed, name)
		}
	}
	return allowed, err
}

// ActionsPage lists what the subject may do to the resource: its type's permissions, and the actions that only attribute rules know.
func (d *Decider) ActionsPage(ctx context.Context, q Question, paging Paging) (Page, error) {
	actions := slices.DeleteFunc(d.Rules.Actions(), func(action string) bool { return !d.ServiceOnly(action) })
	_, kind, unknown := d.Policy.ParseID(q.Resource)
	if _, _, _, stranger := d.parseSubject(q); unknown == nil && stranger == nil {
		actions = append(actions, kind.Actions()...)
	}
	allowed, err := d.Allowed(ctx, slices.Sorted(slices.Values(actions)), func(action string) Question {
		one := q
		one.Action = action
		return one
	})
	return cut(allowed, paging), err
}
