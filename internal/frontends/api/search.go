package api

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/decisions/paging"
)

type searchRequest struct {
	inquiry
	Page struct {
		Token string `json:"token"`
		Limit int    `json:"limit"`
	} `json:"page"`
}

type searchResults[T entity | action] struct {
	Page struct {
		NextToken string `json:"next_token"`
		Count     int    `json:"count"`
	} `json:"page"`
	Results []T `json:"results"`
}

// search is a request for one page of an AuthZEN search, which the caller may make.
type search struct {
	inquiry
	question access.Question
	token    pageToken
}

func searchSubjects(c *call) (response, error) {
	s, err := c.readSearch("subject")
	if err != nil {
		return response{}, err
	}
	result := entityOfType(s.Subject.Type)
	// WhoCanPage also takes a form such as team#member, which is no type.
	if c.Policy.Type(s.Subject.Type) == nil {
		return searchResponse(c, s, paging.Page{}, result), nil
	}
	page, err := c.Decider.WhoCanPage(c.ctx, s.question, s.Subject.Type, s.token.request())
	if failsSearch(err) {
		return response{}, err
	}
	return searchResponse(c, s, page, result), nil
}

func searchResources(c *call) (response, error) {
	s, err := c.readSearch("resource")
	if err != nil {
		return response{}, err
	}
	page, err := c.Decider.Search(c.ctx, s.question, s.Resource.Type, s.token.request())
	if failsSearch(err) {
		return response{}, err
	}
	return searchResponse(c, s, page, entityOfType(s.Resource.Type)), nil
}

func searchActions(c *call) (response, error) {
	s, err := c.readSearch("action")
	if err != nil {
		return response{}, err
	}
	page, err := c.Decider.ActionsPage(c.ctx, s.question, s.token.request())
	if failsSearch(err) {
		return response{}, err
	}
	return searchResponse(c, s, page, func(name string) action { return action{Name: name} }), nil
}

// readSearch reads the request's body and its page token. searched is the part that is left open.
func (c *call) readSearch(searched string) (search, error) {
	body, err := decodeJSON[searchRequest](c)
	if err != nil {
		return search{}, err
	}
	q, err := c.inquire(body.inquiry, searched)
	if err != nil {
		return search{}, err
	}
	digest := c.searchDigest(q, searched, body.Subject.Type, body.Resource.Type)
	token, err := c.readToken(body.Page.Token, body.Page.Limit, digest, time.Now())
	if err != nil {
		return search{}, err
	}
	if err := c.mayAsk(q); err != nil {
		return search{}, err
	}
	return search{inquiry: body.inquiry, question: q, token: token}, nil
}

// failsSearch is false for a type, an ID or an action that the policy does not know. A search for
// one of those succeeds, and finds nothing.
func failsSearch(err error) bool {
	return err != nil && !errors.Is(err, access.ErrUnknown)
}

func entityOfType(typeName string) func(id string) entity {
	return func(id string) entity {
		return entity{Type: typeName, ID: strings.TrimPrefix(id, typeName+":")}
	}
}

// searchResponse turns each ID of a page into a result, and signs the token for the next page.
func searchResponse[T entity | action](c *call, s search, page paging.Page, result func(id string) T) response {
	found := searchResults[T]{Results: make([]T, len(page.IDs))}
	for i, id := range page.IDs {
		found.Results[i] = result(id)
	}
	found.Page.Count = len(page.IDs)
	if !page.IsLast() {
		next := s.token
		next.Position = page.Next
		found.Page.NextToken = c.signToken(next)
	}
	return response{status: http.StatusOK, body: found}
}
