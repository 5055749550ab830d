package cli

import (
	"cmp"
	"context"
	"fmt"
	"net/http"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/abac"
	"github.com/relsync/relsync/internal/access"
	"github.com/relsync/relsync/internal/api"
	"github.com/relsync/relsync/internal/auth"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/roles"
	"github.com/relsync/relsync/internal/serve"
	"github.com/relsync/relsync/internal/stream"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/spicedb"
)

const serverAddress = "127.0.0.1:7602"

func (a *app) serverCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "server",
		Short:   "Serve the HTTP API",
		Long:    "Serve the HTTP API, with /livez, /readyz, /metrics and /openapi.yaml. Run any number.",
		Example: "  relsync server --policy ./policy --oidc-issuer https://id.example.com --oidc-aud permissions-api",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx := command.Context()
			if a.config.OIDC.Issuer == "" {
				return usageError("the server needs an issuer for its tokens: pass --oidc-issuer")
			}
			p, rules, err := a.loadWithRules()
			if err != nil {
				return invalidIsNegative(err)
			}
			logger := a.newLogger(zap.InfoLevel)
			if a.config.OIDC.Audience == "" {
				logger.Warn("no --oidc-aud is set, so a token meant for any audience is accepted")
			}
			listener, err := serve.Listen(ctx, cmp.Or(a.config.Listen, serverAddress), "--listen")
			if err != nil {
				return err
			}
			routes, err := a.newAPI(ctx, p, rules, logger)
			if err != nil {
				return err
			}
			logger.Info("started", zap.String("version", buildVersion()), zap.Stringer("listen", listener.Addr()))
			return serve.Run(ctx, listener, routes)
		},
	}
}

func (a *app) newAPI(ctx context.Context, p *policy.Policy, rules *abac.Rules, logger *zap.Logger) (*http.ServeMux, error) {
	tracing, err := a.newTracing(ctx)
	if err != nil {
		return nil, err
	}
	config, err := a.connect(p, logger)
	if err != nil {
		return nil, err
	}
	stores := &deployment.Lazy{Open: func(ctx context.Context) (*deployment.Deployment, error) { return deployment.Open(ctx, config) }}
	server := &api.Server{
		Policy:   p,
		Decider:  &access.Decider{Policy: p, Rules: rules, SpiceDB: config.SpiceDB, Ledger: stores.Ledger},
		Roles:    &roles.Manager{Policy: p, SpiceDB: config.SpiceDB, Stores: stores, Timeout: api.WriteTimeout},
		Verifier: auth.NewVerifier(a.config.OIDC.Issuer, a.config.OIDC.Audience),
		Writers:  a.config.Writers, Claims: a.config.OIDC.Claims, Logger: logger, Tracer: tracing.Tracer("relsync"),
	}
	registry := serve.NewRegistry()
	// Readiness leaves NATS and the workers out, because checks work without them.
	routes := serve.Health(registry, a.config.Profile, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
		defer cancel()
		schema, _, err := config.SpiceDB.ReadSchema(ctx)
		if err == nil && schema == "" {
			err = fmt.Errorf("%w: it is empty; start a worker, or run relsync schema", spicedb.ErrSchema)
		}
		return cmp.Or(err, server.Verifier.Ready(ctx))
	})
	server.Mount(routes, registry)
	return routes, nil
}
