// Package auth checks the API's bearer tokens, and issues them for relsync dev.
package auth

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"
)

// rediscoverEvery is how long a key that the issuer has withdrawn can go on working.
const rediscoverEvery = 5 * time.Minute

// unsigned is the token {"alg":"RS256"}.{} with a signature of one byte.
const unsigned = "eyJhbGciOiJSUzI1NiJ9.e30.AA"

// ErrIssuer means that the token could not be checked, and not that it is bad.
var ErrIssuer = errors.New("the token issuer is unreachable")

// Verifier checks signature, algorithm, issuer, audience and expiry. It is safe for concurrent use.
type Verifier struct {
	issuer, audience string
	client           *http.Client

	mu         sync.Mutex
	verifier   *oidc.IDTokenVerifier
	discovered time.Time
	// verified spares a caller's every request the signature. It is emptied whenever the keys have been fetched.
	verified *lru.Cache[[sha256.Size]byte, verified]
}

type verified struct {
	Identity
	by    *oidc.IDTokenVerifier
	until time.Time
}

// Identity is who a token speaks for.
type Identity struct {
	Subject string
	Claims  map[string]json.RawMessage
}

// NewVerifier returns a verifier that finds the issuer's keys when it first needs
// them. With no audience, a token may be meant for any.
func NewVerifier(issuer, audience string) *Verifier {
	const tokens = 2048
	v := &Verifier{issuer: issuer, audience: audience}
	v.verified, _ = lru.New[[sha256.Size]byte, verified](tokens)
	v.client = &http.Client{Timeout: 5 * time.Second, Transport: paced{rate.NewLimiter(5, 5), v.verified.Purge}}
	return v
}

// paced keeps tokens with made-up key IDs, each of which asks for the keys again, from flooding the issuer.
type paced struct {
	limiter *rate.Limiter
	fetched func()
}

func (p paced) RoundTrip(request *http.Request) (*http.Response, error) {
	if err := p.limiter.Wait(request.Context()); err != nil {
		return nil, err
	}
	defer p.fetched()
	return http.DefaultTransport.RoundTrip(request)
}

// Ready reports whether the issuer's keys have been fetched.
func (v *Verifier) Ready(ctx context.Context) error {
	_, err := v.current(ctx)
	return err
}

// current renews the verifier in the background, and keeps the old one, with its keys, while the issuer is away.
func (v *Verifier) current(ctx context.Context) (*oidc.IDTokenVerifier, error) {
	v.mu.Lock()
	verifier, due := v.verifier, time.Since(v.discovered) > rediscoverEvery
	if due && verifier != nil {
		v.discovered = time.Now()
		go func() { _, _ = v.discover(context.WithoutCancel(ctx)) }()
	}
	v.mu.Unlock()
	if verifier == nil {
		return v.discover(ctx)
	}
	return verifier, nil
}

func (v *Verifier) discover(ctx context.Context) (*oidc.IDTokenVerifier, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, v.client), v.issuer)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrIssuer, err)
	}
	var metadata struct {
		Keys string `json:"jwks_uri"`
	}
	if err := provider.Claims(&metadata); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrIssuer, err)
	}
	// The library fetches keys only for a token, so one that no key fits makes it do so now.
	keys := oidc.NewRemoteKeySet(oidc.ClientContext(context.WithoutCancel(ctx), v.client), metadata.Keys)
	if _, err := keys.VerifySignature(ctx, unsigned); isFetchFailure(err) {
		return nil, fmt.Errorf("%w: %w", ErrIssuer, err)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	// Access tokens need not use the algorithms that discovery lists for ID tokens. None of these has a shared secret.
	v.verifier, v.discovered = oidc.NewVerifier(v.issuer, keys, &oidc.Config{ClientID: v.audience, SkipClientIDCheck: v.audience == "", SupportedSigningAlgs: []string{
		oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
	}}), time.Now()
	return v.verifier, nil
}

// Verify checks a token. A key that it has not seen makes it fetch the issuer's keys again.
func (v *Verifier) Verify(ctx context.Context, raw string) (Identity, error) {
	verifier, err := v.current(ctx)
	if err != nil {
		return Identity{}, err
	}
	key := sha256.Sum256([]byte(raw))
	if known, found := v.verified.Get(key); found && known.by == verifier && time.Now().Before(known.until) {
		return known.Identity, nil
	}
	token, err := verifier.Verify(ctx, raw)
	if err != nil {
		if isFetchFailure(err) {
			err = fmt.Errorf("%w: %w", ErrIssuer, err)
		}
		return Identity{}, err
	}
	identity := Identity{Subject: token.Subject}
	// The short life covers a token that was being verified while the keys changed.
	const life, largest = 10 * time.Second, 8 << 10
	if err = token.Claims(&identity.Claims); err == nil && len(raw) < largest {
		v.verified.Add(key, verified{identity, verifier, time.Now().Add(min(life, time.Until(token.Expiry)))})
	}
	return identity, err
}

// isFetchFailure goes by the text, because the library gives this failure no type.
func isFetchFailure(err error) bool {
	return err != nil && strings.Contains(err.Error(), "fetching keys")
}
