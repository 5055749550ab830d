package api

import (
	"cmp"
	"encoding/json"
	"net/http"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/decisions/paging"
)

// disclosure says whose access an answer shows.
type disclosure int

const (
	showsSubject disclosure = iota
	showsOthers
)

// sortedPage is a page of what-can or who-can. The caller passes Next back as the parameter after.
type sortedPage struct {
	Data []string `json:"data"`
	Next string   `json:"next,omitempty"`
}

// question reads a question from the query. The subject is the caller unless it names another.
func (c *call) question(required ...string) (access.Question, error) {
	query := c.query
	for _, name := range required {
		if !query.Has(name) {
			return access.Question{}, fail(http.StatusBadRequest, "missing %s query parameter", name)
		}
	}
	q := c.own(query.Get("action"), query.Get("resource"))
	q.Vouched = c.trusted
	q.Subject = cmp.Or(c.normal(query.Get("subject")), c.caller)
	if q.Subject != c.caller {
		q.Claims = nil
		q.Literal = false
	}
	if attrs := query.Get("attrs"); attrs != "" {
		if err := json.Unmarshal([]byte(attrs), &q.Attrs); err != nil {
			return q, fail(http.StatusBadRequest, "%v", err)
		}
	}
	if err := q.Attrs.AddContext(query.Get("context")); err != nil {
		return q, fail(http.StatusBadRequest, "%v", err)
	}
	var err error
	q.Freshness, err = c.freshness()
	if err != nil {
		return q, err
	}
	q.With, err = access.ParseSpecifiers(query["with"])
	return q, err
}

// questionAbout also checks that the caller may ask the question. An answer about anyone else shows
// what a list of bindings would, so it needs the same action, on the resource in the parameter scope.
func (c *call) questionAbout(shows disclosure, scope string, required ...string) (access.Question, error) {
	q, err := c.question(required...)
	if err != nil {
		return q, err
	}
	onlyAboutCaller := shows == showsSubject && q.Subject == c.caller
	if c.trusted || onlyAboutCaller {
		return q, nil
	}
	resource := c.query.Get(scope)
	if resource == "" {
		return q, fail(http.StatusForbidden,
			"asking about another subject needs %s, and %s on that resource", scope, names.BindingList)
	}
	return q, c.requireAny(resource, names.BindingList)
}

func can(c *call) (response, error) {
	if c.query.Get("explain") == "true" {
		return explain(c)
	}
	q, err := c.questionAbout(showsSubject, "resource", "action", "resource")
	if err != nil {
		return response{}, err
	}
	decision, err := c.Decider.Can(c.ctx, q)
	return response{status: http.StatusOK, body: access.Decision{Allowed: decision.Allowed}}, err
}

func explain(c *call) (response, error) {
	q, err := c.questionAbout(showsOthers, "resource", "action", "resource")
	if err != nil {
		return response{}, err
	}
	decision, err := c.Decider.Explain(c.ctx, q)
	return response{status: http.StatusOK, body: decision}, err
}

func howCan(c *call) (response, error) {
	q, err := c.questionAbout(showsSubject, "resource", "action", "resource")
	if err != nil {
		return response{}, err
	}
	combinations, err := c.Decider.HowCan(c.ctx, q)
	return response{status: http.StatusOK, body: list[map[string]string]{Data: combinations}}, err
}

func whatCan(c *call) (response, error) {
	q, err := c.questionAbout(showsSubject, "under", "action")
	if err != nil {
		return response{}, err
	}
	q.Resource = ""
	request, err := c.pageRequest()
	if err != nil {
		return response{}, err
	}
	page, err := c.Decider.WhatCanPage(c.ctx, q, c.query.Get("type"), c.query.Get("under"), request)
	return pageResponse(page), err
}

func whoCan(c *call) (response, error) {
	q, err := c.questionAbout(showsOthers, "resource", "action", "resource")
	if err != nil {
		return response{}, err
	}
	q.Subject = ""
	q.Claims = nil
	q.Literal = false
	request, err := c.pageRequest()
	if err != nil {
		return response{}, err
	}
	page, err := c.Decider.WhoCanPage(c.ctx, q, c.query.Get("type"), request)
	return pageResponse(page), err
}

// pageRequest reads the parameters after and limit.
func (c *call) pageRequest() (paging.Request, error) {
	limit, ok := paging.ParseLimit(c.query.Get("limit"))
	if !ok {
		return paging.Request{}, fail(http.StatusBadRequest, "limit must be from 1 to %d", paging.MaxLimit)
	}
	return paging.Request{From: paging.Position{After: c.query.Get("after")}, Limit: limit}, nil
}

func pageResponse(page paging.Page) response {
	return response{status: http.StatusOK, body: sortedPage{Data: page.IDs, Next: page.Next.After}}
}
