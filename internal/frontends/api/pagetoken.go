package api

import (
	"cmp"
	"crypto/hmac"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"sync"
	"time"

	"github.com/relsync/relsync/internal/decisions/access"
)

// searchLife is how long after its first page a search can go on, and so how old a revision it can show.
const searchLife = 15 * time.Minute

type pageToken struct {
	access.Position
	Limit  int    `json:"l"`
	Began  int64  `json:"t"`
	Asked  string `json:"q"`
	Policy string `json:"d"`
}

// newPageKey is slow on purpose, and starts at once, so that tokens are no quick way to guess at the secret.
func newPageKey(secret string) func() []byte {
	key := sync.OnceValue(func() []byte {
		key, _ := pbkdf2.Key(sha256.New, secret, []byte("relsync page tokens"), 600_000, sha256.Size)
		return key
	})
	go key()
	return key
}

// digestOf names a search and who makes it.
func (c *call) digestOf(q access.Question, more ...string) string {
	q.Freshness, q.Claims = access.Freshness{}, nil
	data, _ := json.Marshal(struct {
		access.Question
		More []string
	}{q, append(more, c.caller)})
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

// readToken starts a search if there is no token.
func (c *call) readToken(written string, limit int, asked string, now time.Time) (token pageToken, _ error) {
	refuse := func(format string, args ...any) (pageToken, error) {
		return pageToken{}, fail(http.StatusBadRequest, format, args...)
	}
	data, err := base64.RawURLEncoding.Strict().DecodeString(written)
	switch limit = min(limit, maxPageSize); {
	case limit < 0:
		return refuse("page.limit cannot be negative")
	case written == "":
		return pageToken{Limit: cmp.Or(limit, defaultPageSize), Began: now.Unix(), Asked: asked, Policy: c.Digest}, nil
	case err != nil || len(data) < sha256.Size || !hmac.Equal(data[:sha256.Size], c.signature(data[sha256.Size:])) || json.Unmarshal(data[sha256.Size:], &token) != nil:
		return refuse("page.token has been altered, or is not from this deployment")
	case token.Policy != c.Digest:
		return refuse("page.token is stale, because the policy has changed; start again")
	case now.Sub(time.Unix(token.Began, 0)) > searchLife:
		return refuse("page.token is stale, because the search began more than %.0f minutes ago; start again", searchLife.Minutes())
	case token.Asked != asked || limit != 0 && limit != token.Limit:
		return refuse("page.token is from another search: the subject, action, resource, context and limit must stay the same")
	}
	return token, nil
}
