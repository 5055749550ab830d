package e2e

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/relsync/relsync/test/rig"
)

// client calls one replica of the API, and checks every response against the OpenAPI document that it serves.
type client struct {
	*rig.Rig
	server *rig.Process
	issuer *rig.Issuer
	router routers.Router
	token  string
	header http.Header
}

func readExample(t *testing.T, paths ...string) string {
	t.Helper()
	var documents []string
	for _, path := range paths {
		data, err := os.ReadFile(example(path))
		rig.Must(t, err)
		documents = append(documents, string(data))
	}
	return strings.Join(documents, "---\n")
}

func serveAPI(r *rig.Rig, issuer *rig.Issuer, flags ...string) client {
	r.T.Helper()
	c := clientOf(r, r.Service(append([]string{"server", "--oidc-issuer", issuer.URL, "--oidc-aud", rig.Audience}, flags...)...).AwaitReady())
	c.issuer = issuer
	return c
}

func clientOf(r *rig.Rig, server *rig.Process) client {
	r.T.Helper()
	_, text := server.Get("/openapi.yaml")
	document, err := openapi3.NewLoader().LoadFromData([]byte(text))
	rig.Must(r.T, err)
	router, err := legacy.NewRouter(document)
	rig.Must(r.T, err)
	return client{Rig: r, server: server, router: router}
}

func (c client) as(subject string) client { return c.bearing(c.issuer.Token(subject, nil)) }

func (c client) bearing(token string) client {
	c.token = token
	return c
}

func (c client) with(name, value string) client {
	c.header = http.Header{http.CanonicalHeaderKey(name): {value}}
	return c
}

type answer struct {
	status int
	body   string
	header http.Header
	t      testing.TB
}

// try is safe in any goroutine. Under /api, it sends a form's content type, as curl -d does.
func (c client) try(call, body string) answer {
	c.T.Helper()
	method, path, _ := strings.Cut(call, " ")
	kind := "application/json"
	if strings.HasPrefix(path, "/v") {
		path, kind = "/api"+path, "application/x-www-form-urlencoded"
	}
	request, _ := http.NewRequestWithContext(c.T.Context(), method, "http://"+c.server.Address+path, strings.NewReader(body))
	request.Header.Set("Content-Type", kind)
	if maps.Copy(request.Header, c.header); c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return answer{0, err.Error(), nil, c.T}
	}
	defer func() { _ = response.Body.Close() }()
	data, _ := io.ReadAll(response.Body)
	route, parameters, err := c.router.FindRoute(request)
	if err == nil {
		input := &openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route, PathParams: parameters},
			Status:                 response.StatusCode, Header: response.Header, Options: &openapi3filter.Options{IncludeResponseStatus: true},
		}
		err = openapi3filter.ValidateResponse(c.T.Context(), input.SetBodyBytes(data))
	}
	if err != nil {
		c.T.Errorf("%s does not fit openapi.yaml: %v\n%.1000s", call, err, data)
	}
	return answer{response.StatusCode, string(data), response.Header, c.T}
}

// call fails the test unless the answer has this status.
func (c client) call(status int, call string, body ...string) answer {
	c.T.Helper()
	a := c.try(call, strings.Join(body, ""))
	if a.status != status {
		c.T.Fatalf("%s: status %d, want %d: %.1000s", call, a.status, status, a.body)
	}
	return a
}

func (a answer) has(texts ...string) answer {
	a.t.Helper()
	for _, text := range texts {
		if !strings.Contains(a.body, text) {
			a.t.Fatalf("no %s in %.1000s", text, a.body)
		}
	}
	return a
}

func decoded[T any](a answer) (value T) {
	a.t.Helper()
	rig.Must(a.t, json.Unmarshal([]byte(a.body), &value))
	return value
}

func (a answer) id() string { return decoded[struct{ ID string }](a).ID }

// lists fails the test unless the answer lists exactly these IDs.
func (a answer) lists(want ...string) {
	a.t.Helper()
	var got []string
	for _, item := range decoded[struct{ Data []struct{ ID string } }](a).Data {
		got = append(got, item.ID)
	}
	rig.Must(a.t, rig.Compare(want, got))
}

// allowed fails the test unless GET /allow gives this answer.
func (c client) allowed(want bool, action, resource string) {
	c.T.Helper()
	c.call(map[bool]int{true: 200, false: 403}[want], "GET /v1/allow?action="+action+"&resource="+resource)
}
