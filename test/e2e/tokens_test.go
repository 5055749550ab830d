package e2e

import (
	"crypto/x509"
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/relsync/relsync/test/rig"
)

func TestTokens(t *testing.T) {
	r := start(t, rig.Options{})
	r.Run(0, "schema")
	r.Run(2, "server").Has("--oidc-issuer")
	issuer := rig.NewIssuer(t)
	api := serveAPI(r, issuer)
	const user, route = "idntusr-u", "GET /v2/actions"
	valid := issuer.Token(user, nil)
	api.bearing(valid).call(200, route)
	api.bearing(issuer.Token(user, rig.Claims{"aud": []string{"other", rig.Audience}})).call(200, route)
	api.bearing(issuer.Token("nonsense", nil)).call(400, route)

	public, err := x509.MarshalPKIXPublicKey(issuer.Key().Public().Key)
	rig.Must(t, err)
	for name, token := range map[string]string{
		"another issuer":             issuer.Token(user, rig.Claims{"iss": issuer.URL + "/other"}),
		"another audience":           issuer.Token(user, rig.Claims{"aud": "other"}),
		"no audience":                issuer.Token(user, rig.Claims{"aud": nil}),
		"expired":                    issuer.Token(user, rig.Claims{"exp": time.Now().Add(-time.Second).Unix()}),
		"no expiry":                  issuer.Token(user, rig.Claims{"exp": 0}),
		"not valid yet":              issuer.Token(user, rig.Claims{"nbf": time.Now().Add(time.Hour).Unix()}),
		"another key":                rig.NewIssuer(t).Token(user, rig.Claims{"iss": issuer.URL}),
		"the public key as a secret": issuer.Sign(jose.SigningKey{Algorithm: jose.HS256, Key: public}, user, nil),
		"no algorithm":               base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + strings.Split(valid, ".")[1] + ".",
		"no token":                   "garbage",
	} {
		if a := api.bearing(token).try(route, ""); a.status != 401 {
			t.Errorf("%s: %d %s", name, a.status, a.body)
		}
	}

	issuer.Rotate()
	api.as(user).call(200, route)
	api.bearing(valid).call(401, route)

	issuer.Close()
	api.as(user).call(200, route)
	issuer.Rotate()
	api.as(user).call(503, route)
	if logs := api.server.Stderr.String(); strings.Contains(logs, valid) || strings.Contains(logs, rig.Key) {
		t.Errorf("a secret was logged: %s", logs)
	}
}

func TestDevServesTheAPI(t *testing.T) {
	r := offline(t)
	r.Run(1, "dev", "token", "idntusr-ada").Has("start relsync dev")
	api := clientOf(r, startDev(t, r, "--policy", example("quickstart/policy"), "--events", example("quickstart/events.jsonl")))
	ada := api.bearing(r.Run(0, "dev", "token", "idntusr-ada").Lines()[0])
	ada.allowed(true, "loadbalancer_get", "loadbal-web")
	ada.allowed(false, "loadbalancer_get", "loadbal-beta")
	api.bearing(r.Run(0, "dev", "token", "idntusr-ada", "--ttl", "-1s").Lines()[0]).call(401, "GET /v2/actions")
}
