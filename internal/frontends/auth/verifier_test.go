package auth

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestRenewalKeepsTheOldKeysUntilItHasNewOnes(t *testing.T) {
	var keysAway atomic.Bool
	var issuer http.Handler
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if keysAway.Load() && !strings.Contains(r.URL.Path, "openid-configuration") {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		issuer.ServeHTTP(w, r)
	}))
	defer server.Close()
	signer, err := NewIssuer(server.URL, t.TempDir()+"/key")
	if issuer = signer; err != nil {
		t.Fatal(err)
	}
	token, _ := signer.Token("idntusr-a", "", time.Hour, nil)
	v := NewVerifier(server.URL, "")
	for _, away := range []bool{false, true} {
		keysAway.Store(away)
		if _, err := v.discover(t.Context()); (err != nil) != away {
			t.Fatalf("with the keys away: %t, renewal gave %v", away, err)
		}
		keysAway.Store(true)
		if _, err := v.Verify(t.Context(), token); err != nil {
			t.Errorf("after a renewal with the keys away: %t: %v", away, err)
		}
	}
}

func TestTheLeewayForClocks(t *testing.T) {
	var signer *Issuer
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { signer.ServeHTTP(w, r) }))
	defer server.Close()
	signer, err := NewIssuer(server.URL, t.TempDir()+"/key")
	if err != nil {
		t.Fatal(err)
	}
	v := NewVerifier(server.URL, "")
	for _, c := range []struct {
		claim  string
		offset time.Duration
		good   bool
	}{{"exp", -2 * time.Second, false}, {"nbf", 4 * time.Minute, true}, {"nbf", 6 * time.Minute, false}} {
		token, _ := signer.Token("idntusr-a", "", time.Hour, map[string]json.RawMessage{c.claim: fmt.Append(nil, time.Now().Add(c.offset).Unix())})
		if _, err := v.Verify(t.Context(), token); (err == nil) != c.good {
			t.Errorf("%s in %s: %v", c.claim, c.offset, err)
		}
	}
}
