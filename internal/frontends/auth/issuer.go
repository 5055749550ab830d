package auth

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// Issuer is an OIDC issuer for development. It has no login: whoever can read its key file makes tokens.
type Issuer struct {
	URL string
	key jose.JSONWebKey
}

// NewIssuer reads the key file, or creates it.
func NewIssuer(url, keyFile string) (*Issuer, error) {
	seed, err := os.ReadFile(keyFile)
	if errors.Is(err, fs.ErrNotExist) {
		seed = make([]byte, ed25519.SeedSize)
		_, _ = rand.Read(seed)
		err = os.WriteFile(keyFile, seed, 0o600)
	}
	if err != nil {
		return nil, err
	} else if len(seed) != ed25519.SeedSize {
		return nil, fmt.Errorf("%s is damaged; delete it", keyFile)
	}
	key := jose.JSONWebKey{Key: ed25519.NewKeyFromSeed(seed), Algorithm: string(jose.EdDSA), Use: "sig"}
	// The middleware of Infratographer's services refuses a token that names no key.
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	key.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
	return &Issuer{url, key}, err
}

// ServeHTTP serves discovery and the public key, below the issuer's URL.
func (i *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	if strings.HasSuffix(r.URL.Path, "/keys") {
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{i.key.Public()}})
		return
	}
	_ = json.NewEncoder(w).Encode(map[string]string{"issuer": i.URL, "jwks_uri": i.URL + "/keys"})
}

// Token returns a signed token. The extra claims come last, and so may replace any.
func (i *Issuer) Token(subject, audience string, life time.Duration, extra map[string]json.RawMessage) (string, error) {
	claims := map[string]any{"iss": i.URL, "sub": subject, "aud": audience, "iat": time.Now().Unix(), "exp": time.Now().Add(life).Unix()}
	for name, value := range extra {
		claims[name] = value
	}
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: i.key}, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}
