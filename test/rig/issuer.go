package rig

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// Audience is what the issuer's tokens are meant for.
const Audience = "permissions-api"

// Issuer is an OIDC issuer with one RSA key at a time.
type Issuer struct {
	*httptest.Server
	t   testing.TB
	key atomic.Pointer[jose.JSONWebKey]
}

// Claims are a token's claims.
type Claims map[string]any

// NewIssuer starts an issuer.
func NewIssuer(t testing.TB) *Issuer {
	t.Helper()
	i := &Issuer{t: t}
	i.Rotate()
	i.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if r.URL.Path == "/keys" {
			_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{i.Key().Public()}})
		} else {
			_ = json.NewEncoder(w).Encode(map[string]string{"issuer": "http://" + r.Host, "jwks_uri": "http://" + r.Host + "/keys"})
		}
	}))
	t.Cleanup(i.Close)
	return i
}

// Key returns the private key.
func (i *Issuer) Key() *jose.JSONWebKey { return i.key.Load() }

// Rotate withdraws the key, and publishes a new one.
func (i *Issuer) Rotate() {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	Must(i.t, err)
	i.key.Store(&jose.JSONWebKey{Key: key, KeyID: rand.Text(), Use: "sig"})
}

// Token returns a valid token, with any claims laid over it.
func (i *Issuer) Token(subject string, extra Claims) string {
	return i.Sign(jose.SigningKey{Algorithm: jose.RS256, Key: i.Key()}, subject, extra)
}

// Sign is Token with any key.
func (i *Issuer) Sign(key jose.SigningKey, subject string, extra Claims) string {
	claims := Claims{"iss": i.URL, "aud": Audience, "sub": subject, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, extra)
	payload, err := json.Marshal(claims)
	Must(i.t, err)
	signer, err := jose.NewSigner(key, nil)
	Must(i.t, err)
	signed, err := signer.Sign(payload)
	Must(i.t, err)
	token, err := signed.CompactSerialize()
	Must(i.t, err)
	return token
}
