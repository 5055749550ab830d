package api

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/decisions/access"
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

func searchSubjects(c *call) (response, error) {
	return search(c, "subject", func(in inquiry, q access.Question, paging access.Paging) (access.Page, error) {
		// A form such as team#member is no type.
		if c.Policy.Type(in.Subject.Type) == nil {
			return access.Page{}, access.ErrUnknown
		}
		return c.Decider.WhoCanPage(c.ctx, q, in.Subject.Type, paging)
	}, func(in inquiry, id string) entity { return c.entity(in.Subject.Type, id) })
}

func searchResources(c *call) (response, error) {
	return search(c, "resource", func(in inquiry, q access.Question, paging access.Paging) (access.Page, error) {
		return c.Decider.Search(c.ctx, q, in.Resource.Type, paging)
	}, func(in inquiry, id string) entity { return c.entity(in.Resource.Type, id) })
}

func searchActions(c *call) (response, error) {
	return search(c, "action", func(_ inquiry, q access.Question, paging access.Paging) (access.Page, error) {
		return c.Decider.ActionsPage(c.ctx, q, paging)
	}, func(_ inquiry, name string) action { return action{Name: name} })
}

func (c *call) entity(kind, id string) entity {
	return entity{Type: kind, ID: strings.TrimPrefix(id, kind+":")}
}

// search finds nothing for what the policy does not know.
func search[T entity | action](c *call, searched string, lookup func(inquiry, access.Question, access.Paging) (access.Page, error), result func(inquiry, string) T) (response, error) {
	body, err := decodeJSON[searchRequest](c)
	if err != nil {
		return response{}, err
	}
	q, err := c.inquire(body.inquiry, searched)
	if err != nil {
		return response{}, err
	}
	asked := c.digestOf(q, searched, body.Subject.Type, body.Resource.Type)
	token, err := c.readToken(body.Page.Token, body.Page.Limit, asked, time.Now())
	if err == nil {
		err = c.mayAsk(q)
	}
	if err != nil {
		return response{}, err
	}
	page, err := lookup(body.inquiry, q, access.Paging{From: token.Position, Limit: token.Limit})
	if err != nil && !errors.Is(err, access.ErrUnknown) {
		return response{}, err
	}
	found := searchResults[T]{Results: make([]T, len(page.IDs))}
	for i, id := range page.IDs {
		found.Results[i] = result(body.inquiry, id)
	}
	if found.Page.Count, token.Position = len(page.IDs), page.Next; page.Next != (access.Position{}) {
		found.Page.NextToken = c.signToken(token)
	}
	return response{http.StatusOK, found}, nil
}
