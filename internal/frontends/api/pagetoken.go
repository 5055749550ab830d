package api

// A page token carries a paging.Position from one page of an AuthZEN search to the next. It is
// signed, so that a caller cannot choose a revision or a cursor, and any server with the same secret
// can trust it without a shared store.
//
// A token is base64url(HMAC-SHA-256 of the JSON, then the JSON). Servers of different releases read
// each other's tokens during a rollout, so the key, the JSON and the digest must not change.
//
// what-can and who-can need no token. Their position is only an ID, which the caller may choose.

import (
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/decisions/paging"
)

const pageKeyIterations = 600_000

type pageToken struct {
	paging.Position
	Limit int `json:"l"`
	// Began is when the first page was asked for, in Unix seconds.
	Began int64 `json:"t"`
	// Search and Policy are the digests of the search and the policy that the token is good for.
	Search string `json:"q"`
	Policy string `json:"d"`
}

func (t pageToken) request() paging.Request {
	return paging.Request{From: t.Position, Limit: t.Limit}
}

// newPageKey derives the signing key. That is slow on purpose, so that a token is no quick way to
// test guesses at the secret. It starts in the background, so that the first search need not wait.
func newPageKey(secret string) func() []byte {
	key := sync.OnceValue(func() []byte {
		key, _ := pbkdf2.Key(sha256.New, secret, []byte("relsync page tokens"), pageKeyIterations, sha256.Size)
		return key
	})
	go key()
	return key
}

// searchDigest names a search and its caller. The names and the order of access.Question's fields
// are part of it.
func (c *call) searchDigest(q access.Question, searched, subjectType, resourceType string) string {
	// These may change between pages: a caller can send a newer ZedToken, or renew its JWT.
	q.Freshness = access.Freshness{}
	q.Claims = nil
	data, _ := json.Marshal(struct {
		access.Question
		More []string
	}{Question: q, More: []string{searched, subjectType, resourceType, c.caller}})
	sum := sha256.Sum256(data)
	return base64.RawURLEncoding.EncodeToString(sum[:12])
}

func (s *Server) signature(data []byte) []byte {
	mac := hmac.New(sha256.New, s.pageKey())
	_, _ = mac.Write(data)
	return mac.Sum(nil)
}

func (s *Server) signToken(token pageToken) string {
	data, _ := json.Marshal(token)
	return base64.RawURLEncoding.EncodeToString(append(s.signature(data), data...))
}

// verifyToken is the reverse of signToken. It reports false for anything that signToken did not write.
func (s *Server) verifyToken(written string) (pageToken, bool) {
	signed, err := base64.RawURLEncoding.Strict().DecodeString(written)
	if err != nil || len(signed) < sha256.Size {
		return pageToken{}, false
	}
	signature, data := signed[:sha256.Size], signed[sha256.Size:]
	if !hmac.Equal(signature, s.signature(data)) {
		return pageToken{}, false
	}
	var token pageToken
	if err := json.Unmarshal(data, &token); err != nil {
		return pageToken{}, false
	}
	return token, true
}

// readToken checks a request's token against its search, or starts the search if it has no token.
// A later page may leave the limit out, as zero.
func (c *call) readToken(written string, askedLimit int, search string, now time.Time) (pageToken, error) {
	refuse := func(format string, args ...any) (pageToken, error) {
		return pageToken{}, fail(http.StatusBadRequest, format, args...)
	}
	limit, ok := paging.ClampLimit(askedLimit)
	if !ok {
		return refuse("page.limit cannot be negative")
	}
	if written == "" {
		return pageToken{Limit: limit, Began: now.Unix(), Search: search, Policy: c.Digest}, nil
	}

	token, ok := c.verifyToken(written)
	if !ok {
		return refuse("page.token has been altered, or is not from this deployment")
	}
	age := now.Sub(time.Unix(token.Began, 0))
	limitChanged := askedLimit != 0 && limit != token.Limit
	switch {
	case token.Policy != c.Digest:
		return refuse("page.token is stale, because the policy has changed; start again")
	case age > paging.TokenLife:
		return refuse("page.token is stale, because the search began more than %.0f minutes ago; start again",
			paging.TokenLife.Minutes())
	case token.Search != search || limitChanged:
		return refuse("page.token is from another search: " +
			"the subject, action, resource, context and limit must stay the same")
	}
	return token, nil
}
