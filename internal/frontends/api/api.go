// Package api is the HTTP API: that of permissions-api, the four questions, and AuthZEN.
// It keeps no state, so any number of replicas can serve it. openapi.yaml describes it.
package api

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/frontends/auth"
	"github.com/relsync/relsync/internal/frontends/config"
	"github.com/relsync/relsync/internal/operations/roles"
)

const (
	maxBodySize    = 1 << 20
	maxChecks      = 1000
	requestTimeout = 30 * time.Second
	// WriteTimeout is longer than a takeover, so a write outlasts a worker's crash.
	WriteTimeout = 8 * time.Second
)

//go:embed openapi.yaml
var openAPI []byte

// Server is what the routes need.
type Server struct {
	// Current returns what answers a request. It changes with the policy.
	Current  func() (Backend, error)
	Verifier *auth.Verifier
	config.Server
	OIDC config.OIDC
	// Secret is one that all replicas share. Page tokens are signed with a key made from it.
	Secret string
	Logger *zap.Logger
	Tracer trace.Tracer

	pageKey func() []byte
}

// Backend decides and writes under one policy.
type Backend struct {
	Policy  *policy.Policy
	Digest  string
	Decider *access.Decider
	Roles   *roles.Manager
}

// handler returns a response, or an error that errors.go turns into one.
type handler func(*call) (response, error)

// response has no body if body is nil.
type response struct {
	status int
	body   any
}

func routes() map[string]handler {
	v1, v2 := roleRoutes{policy.RoleV1}, roleRoutes{policy.RoleV2}
	return map[string]handler{
		"GET /api/v1/allow": allow, "POST /api/v1/allow": allowAll, "POST /api/v1/allow/bulk": allowEach,

		"POST /api/v1/resources/{id}/roles": v1.create, "GET /api/v1/resources/{id}/roles": v1.list,
		"GET /api/v1/roles/{id}": v1.get, "PATCH /api/v1/roles/{id}": v1.update, "DELETE /api/v1/roles/{id}": v1.delete,
		"GET /api/v1/roles/{id}/resource": v1.resource,

		"GET /api/v1/roles/{id}/assignments": v1.assignments, "POST /api/v1/roles/{id}/assignments": v1.assign, "DELETE /api/v1/roles/{id}/assignments": v1.assign,

		"GET /api/v1/relationships/from/{id}": relationshipsFrom, "GET /api/v1/relationships/to/{id}": relationshipsTo,
		"GET /api/v1/resources/{id}/relationships": relationshipsFrom, "POST /api/v1/resources/{id}/relationships": writeRelationships,
		"DELETE /api/v1/resources/{id}/relationships": writeRelationships,

		"POST /api/v2/resources/{id}/roles": v2.create, "GET /api/v2/resources/{id}/roles": v2.list,
		"GET /api/v2/roles/{id}": v2.get, "PATCH /api/v2/roles/{id}": v2.update, "DELETE /api/v2/roles/{id}": v2.delete,

		"POST /api/v2/resources/{id}/role-bindings": createBinding, "GET /api/v2/resources/{id}/role-bindings": listBindings,
		"GET /api/v2/role-bindings/{id}": getBinding, "PATCH /api/v2/role-bindings/{id}": updateBinding, "DELETE /api/v2/role-bindings/{id}": deleteBinding,
		"GET /api/v2/actions": listActions,

		"GET /api/v2/can": can, "GET /api/v2/what-can": whatCan, "GET /api/v2/who-can": whoCan, "GET /api/v2/how-can": howCan,

		"POST " + authZEN + "evaluation": evaluation, "POST " + authZEN + "evaluations": evaluations,
		"POST " + authZEN + "search/subject": searchSubjects, "POST " + authZEN + "search/resource": searchResources, "POST " + authZEN + "search/action": searchActions,
	}
}

// Mount adds the routes to a router.
func (s *Server) Mount(mux *http.ServeMux, registerer prometheus.Registerer) {
	durations := promauto.With(registerer).NewHistogramVec(prometheus.HistogramOpts{
		Name: "relsync_http_request_duration_seconds", Help: "API requests by route and status.", Buckets: prometheus.ExponentialBuckets(0.001, 3, 10),
	}, []string{"route", "status"})
	for route, handle := range routes() {
		mux.HandleFunc(route, func(w http.ResponseWriter, r *http.Request) {
			started := time.Now()
			status := s.serve(w, r, handle)
			durations.WithLabelValues(route, strconv.Itoa(status)).Observe(time.Since(started).Seconds())
		})
	}
	s.pageKey = newPageKey(s.Secret)
	mux.HandleFunc("GET /.well-known/authzen-configuration", s.metadata)
	mux.HandleFunc("GET /openapi.yaml", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/yaml")
		_, _ = w.Write(openAPI)
	})
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request, handle handler) (status int) {
	ctx, cancel := context.WithTimeout(propagation.TraceContext{}.Extract(r.Context(), propagation.HeaderCarrier(r.Header)), requestTimeout)
	defer cancel()
	ctx, span := s.Tracer.Start(ctx, r.Pattern, trace.WithSpanKind(trace.SpanKindServer))
	defer span.End()
	r.Body = http.MaxBytesReader(w, r.Body, maxBodySize)
	c := &call{Server: s, ctx: ctx, request: r, query: r.URL.Query()}
	echoRequestID(w, r)
	var result response
	err := c.authenticate()
	if err == nil {
		result, err = handle(c)
	}
	if err != nil {
		result = responseFor(err)
		// A write that fails before it reaches the log has not been queued either.
		if _, plain := result.body.(errorBody); plain && result.status == http.StatusServiceUnavailable && r.Method != http.MethodGet && !strings.Contains(r.Pattern, "/allow") && !strings.Contains(r.Pattern, authZEN) {
			result = responseFor(roles.Unconfirmed(roles.NotQueued, "", err))
		}
		level := zap.DebugLevel
		if result.status >= http.StatusInternalServerError && r.Context().Err() == nil {
			level = zap.ErrorLevel
		}
		s.Logger.Log(level, "request failed", zap.String("route", r.Pattern), zap.Int("status", result.status), zap.String("error", text.Printable(err.Error())))
	}
	if c.written != "" {
		w.Header().Set(tokenHeader, c.written)
	}
	result.write(w)
	return result.status
}

func echoRequestID(w http.ResponseWriter, r *http.Request) {
	if id := r.Header.Get("X-Request-ID"); id != "" {
		w.Header().Set("X-Request-ID", id)
	}
}

func (r response) write(w http.ResponseWriter) {
	w.Header().Set("Cache-Control", "no-store")
	if r.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	if r.body == nil {
		w.WriteHeader(r.status)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(r.status)
	_ = json.NewEncoder(w).Encode(r.body)
}

func (c *call) authenticate() error {
	scheme, token, _ := strings.Cut(c.request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return fail(http.StatusUnauthorized, "missing or malformed jwt")
	}
	identity, err := c.Verifier.Verify(c.ctx, strings.TrimSpace(token))
	if errors.Is(err, auth.ErrIssuer) {
		return err
	} else if err != nil {
		return &httpError{http.StatusUnauthorized, "invalid or expired jwt", err}
	}
	if c.Backend, err = c.Current(); err != nil {
		return err
	}
	c.sub, c.caller, c.claims = identity.Subject, c.normal(identity.Subject), abac.Attributes{}
	if c.OIDC.SubjectType != "" {
		c.caller = c.normal(c.OIDC.SubjectType + ":" + c.sub)
	}
	// A gateway need not be anything that the policy knows.
	c.trusted = c.isAmong(c.TrustedCallers)
	_, _, err = c.Policy.ParseID(c.caller)
	if err != nil && !c.trusted && !c.Policy.AcceptsForeignSubject(c.OIDC.SubjectType, c.sub) {
		return fail(http.StatusBadRequest, "error processing subject ID: %v", err)
	}
	for _, name := range c.OIDC.Claims {
		c.claims[name] = identity.Claims[name]
	}
	return nil
}
