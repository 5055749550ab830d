package access

// This file says which source of package paging answers each paged question. That package explains
// how paging works.

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/paging"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// concurrentChecks is how many of a page's checks are in flight at once.
const concurrentChecks = 100

var errWildcard = errors.New("a wildcard cannot be checked")

// Lists serves the pages of lists. The deciders of a server share one, so that they share its budget.
type Lists = paging.Engine[listKey]

// NewLists returns one with an empty cache.
func NewLists() *Lists {
	return paging.NewEngine[listKey]()
}

// listKey names a list. It has the policy and the rules, so that no list outlives a change of either.
type listKey struct {
	policy   *policy.Policy
	rules    *abac.Rules
	question [sha256.Size]byte
}

// listKey takes, beside the question, the name of the lookup and whatever narrows it.
func (d *Decider) listKey(q Question, lookup ...string) listKey {
	// The pages of one list may each ask for a different freshness.
	q.Freshness = Freshness{}
	data, _ := json.Marshal(struct {
		Question
		Lookup []string
	}{Question: q, Lookup: lookup})
	return listKey{policy: d.Policy, rules: d.Rules, question: sha256.Sum256(data)}
}

// WhatCanPage is WhatCan, a page at a time.
func (d *Decider) WhatCanPage(
	ctx context.Context, q Question, typeName, under string, request paging.Request,
) (paging.Page, error) {
	source := paging.Sorted{
		List: func(ctx context.Context) ([]string, error) {
			return d.WhatCan(ctx, q, typeName, under)
		},
		Recheck: func(ctx context.Context, ids []string) ([]string, error) {
			return d.recheck(ctx, ids, q.withResource)
		},
	}
	return d.Lists.Read(ctx, d.listKey(q, "what", typeName, under), source, request)
}

// WhoCanPage is WhoCan, a page at a time.
func (d *Decider) WhoCanPage(
	ctx context.Context, q Question, typeName string, request paging.Request,
) (paging.Page, error) {
	source := paging.Sorted{
		List: func(ctx context.Context) ([]string, error) {
			return d.WhoCan(ctx, q, typeName)
		},
		Recheck: func(ctx context.Context, ids []string) ([]string, error) {
			return d.recheck(ctx, ids, q.withSubject)
		},
	}
	return d.Lists.Read(ctx, d.listKey(q, "who", typeName), source, request)
}

// ActionsPage lists what the subject may do to the resource: its type's permissions, and the actions
// that only attribute rules know. They are few, so each page checks them all and nothing is kept.
func (d *Decider) ActionsPage(ctx context.Context, q Question, request paging.Request) (paging.Page, error) {
	actions := slices.DeleteFunc(d.Rules.Actions(), func(action string) bool { return !d.ServiceOnly(action) })
	_, resourceType, resourceErr := d.Policy.ParseID(q.Resource)
	_, _, _, subjectErr := d.parseSubject(q)
	if resourceErr == nil && subjectErr == nil {
		actions = append(actions, resourceType.Actions()...)
	}
	slices.Sort(actions)
	allowed, err := d.keepAllowed(ctx, actions, q.withAction)
	return paging.Cut(allowed, request), err
}

// Search lists the resources of one type on which the subject may do the action, each once and in
// no order. A page costs only what it holds if SpiceDB's lookup finds them all. If not, Search is
// WhatCanPage.
func (d *Decider) Search(
	ctx context.Context, question Question, typeName string, request paging.Request,
) (paging.Page, error) {
	q, err := d.resolve(question, parts{subject: true})
	if err != nil {
		return paging.Page{}, err
	}
	q.resourceType = d.Policy.Type(typeName)
	if !d.canStream(q) {
		return d.WhatCanPage(ctx, question, typeName, "", request)
	}

	source, err := d.resourceStream(ctx, q, request.From)
	if err != nil {
		return paging.Page{}, err
	}
	page, err := d.Lists.Read(ctx, d.listKey(question, "search", typeName), source, request)
	if errors.Is(err, paging.ErrStale) {
		return paging.Page{}, invalid("%v", err)
	}
	if err != nil {
		return paging.Page{}, asked(err)
	}

	// The graph grants all that is on the page, but a rule may still deny some of it.
	page.IDs, err = d.passing(ctx, q, asResource, page.IDs, func(string) bool { return true })
	if err != nil {
		return paging.Page{}, asked(err)
	}
	for i, id := range page.IDs {
		page.IDs[i] = d.Policy.ShowID(id)
	}
	return page, nil
}

// canStream reports whether SpiceDB's lookup finds every resource of the answer. It does not know
// what a group may do, or what a rule allows.
func (d *Decider) canStream(q resolved) bool {
	if !d.Policy.HasAction(q.resourceType, q.Action) {
		return false
	}
	isGroup := q.subjectType.Members != ""
	return !isGroup && !d.Rules.MayAllow(q.Action)
}

// resourceStream returns SpiceDB's lookup at the position's revision, or the newest for a first page.
func (d *Decider) resourceStream(ctx context.Context, q resolved, from paging.Position) (paging.Stream, error) {
	query := q.query()
	query.At = spicedb.Revision(from.Revision)
	if query.At == "" {
		newest, err := d.newestRevision(ctx, q)
		if err != nil {
			return paging.Stream{}, err
		}
		query.At = newest
	}
	fetch := func(ctx context.Context, cursor string, count uint32, each func(id, cursor string)) (string, error) {
		return d.SpiceDB.EachResource(ctx, query, cursor, count, each)
	}
	return paging.Stream{Revision: string(query.At), Fetch: fetch}, nil
}

func (d *Decider) newestRevision(ctx context.Context, q resolved) (spicedb.Revision, error) {
	_, revision, err := d.ask(ctx, q).Newest(ctx)
	switch {
	case revision != "":
		return revision, nil
	case err != nil:
		return "", err
	}
	// The revision comes with the schema, so a SpiceDB that has no schema gives none.
	return "", spicedb.ErrSchema
}

// recheck keeps those of a page's IDs that are still allowed. It fails on a wildcard such as user:*,
// which only a new lookup can confirm.
func (d *Decider) recheck(ctx context.Context, ids []string, about func(id string) Question) ([]string, error) {
	isWildcard := func(id string) bool { return strings.HasSuffix(id, ":*") }
	if slices.ContainsFunc(ids, isWildcard) {
		return nil, errWildcard
	}
	return d.keepAllowed(ctx, ids, about)
}

// keepAllowed asks a question about each name, and returns those for which the answer is yes.
func (d *Decider) keepAllowed(ctx context.Context, names []string, about func(string) Question) ([]string, error) {
	decisions := make([]Decision, len(names))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrentChecks)
	for i, name := range names {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			decision, err := d.Can(ctx, about(name))
			decisions[i] = decision
			return err
		})
	}
	err := group.Wait()

	allowed := []string{}
	for i, name := range names {
		if decisions[i].Allowed {
			allowed = append(allowed, name)
		}
	}
	return allowed, err
}

func (q Question) withSubject(subject string) Question {
	q.Subject = subject
	return q
}

func (q Question) withAction(action string) Question {
	q.Action = action
	return q
}

func (q Question) withResource(resource string) Question {
	q.Resource = resource
	return q
}
