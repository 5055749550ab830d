package api

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/decisions/access"
)

const (
	defaultPageSize = 1000
	maxPageSize     = 10_000
)

// question reads a question from the query. The subject is the caller unless it names another.
func (c *call) question(required ...string) (q access.Question, err error) {
	query := c.query
	for _, name := range required {
		if !query.Has(name) {
			return q, fail(http.StatusBadRequest, "missing %s query parameter", name)
		}
	}
	q = c.own(query.Get("action"), query.Get("resource"))
	if q.Subject = cmp.Or(c.normal(query.Get("subject")), c.caller); q.Subject != c.caller {
		q.Claims, q.Literal = nil, false
	}
	if attrs := query.Get("attrs"); attrs != "" {
		if err := json.Unmarshal([]byte(attrs), &q.Attrs); err != nil {
			return q, fail(http.StatusBadRequest, "%v", err)
		}
	}
	if err := q.Attrs.AddContext(query.Get("context")); err != nil {
		return q, fail(http.StatusBadRequest, "%v", err)
	}
	if q.Freshness, err = c.freshness(); err != nil {
		return q, err
	}
	q.Vouched = c.trusted
	q.With, err = access.ParseSpecifiers(query["with"])
	return q, err
}

// questionAbout also checks that the caller may ask it. What it shows of others is what a list of bindings would.
func (c *call) questionAbout(showsOthers bool, scope string, required ...string) (access.Question, error) {
	q, err := c.question(required...)
	if resource := c.query.Get(scope); err == nil && !c.trusted && (showsOthers || q.Subject != c.caller) {
		if resource == "" {
			return q, fail(http.StatusForbidden, "asking about another subject needs %s, and %s on that resource", scope, names.BindingList)
		}
		err = c.requireAny(resource, names.BindingList)
	}
	return q, err
}

func can(c *call) (response, error) {
	explain := c.query.Get("explain") == "true"
	q, err := c.questionAbout(explain, "resource", "action", "resource")
	if err != nil {
		return response{}, err
	}
	if explain {
		decision, err := c.Decider.Explain(c.ctx, q)
		return response{http.StatusOK, decision}, err
	}
	decision, err := c.Decider.Can(c.ctx, q)
	return response{http.StatusOK, access.Decision{Allowed: decision.Allowed}}, err
}

func howCan(c *call) (response, error) {
	q, err := c.questionAbout(false, "resource", "action", "resource")
	if err != nil {
		return response{}, err
	}
	combinations, err := c.Decider.HowCan(c.ctx, q)
	return response{http.StatusOK, list[map[string]string]{combinations}}, err
}

func whatCan(c *call) (response, error) {
	q, err := c.questionAbout(false, "under", "action")
	if err != nil {
		return response{}, err
	}
	q.Resource = ""
	return c.page(func(paging access.Paging) (access.Page, error) {
		return c.Decider.WhatCanPage(c.ctx, q, c.query.Get("type"), c.query.Get("under"), paging)
	})
}

func whoCan(c *call) (response, error) {
	q, err := c.questionAbout(true, "resource", "action", "resource")
	if err != nil {
		return response{}, err
	}
	q.Subject, q.Claims, q.Literal = "", nil, false
	return c.page(func(paging access.Paging) (access.Page, error) {
		return c.Decider.WhoCanPage(c.ctx, q, c.query.Get("type"), paging)
	})
}

func (c *call) page(lookup func(access.Paging) (access.Page, error)) (response, error) {
	limit, err := strconv.Atoi(cmp.Or(c.query.Get("limit"), strconv.Itoa(defaultPageSize)))
	if err != nil || limit < 1 || limit > maxPageSize {
		return response{}, fail(http.StatusBadRequest, "limit must be from 1 to %d", maxPageSize)
	}
	page, err := lookup(access.Paging{From: access.Position{After: c.query.Get("after")}, Limit: limit})
	return response{http.StatusOK, struct {
		Data []string `json:"data"`
		Next string   `json:"next,omitempty"`
	}{page.IDs, page.Next.After}}, err
}
