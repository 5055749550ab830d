package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/frontends/api"
	"github.com/relsync/relsync/internal/frontends/auth"
	"github.com/relsync/relsync/internal/frontends/serve"
	"github.com/relsync/relsync/internal/operations/roles"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

const serverAddress = "127.0.0.1:7602"

func (a *app) serverCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "server",
		Short:   "Serve the HTTP API",
		Long:    "Serve the HTTP API and AuthZEN, with /livez, /readyz, /metrics and /openapi.yaml. Run any number.",
		Example: "  relsync server --policy ./policy --oidc-issuer https://id.example.com --oidc-aud permissions-api",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx := command.Context()
			if a.config.OIDC.Issuer == "" {
				return usageError("the server needs an issuer for its tokens: pass --oidc-issuer")
			}
			files, err := a.ownFiles()
			if err == nil && files != nil {
				_, err = a.compileRules(files.Policy)
			}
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
			routes, err := a.newAPI(ctx, files, logger)
			if err != nil {
				return err
			}
			logger.Info("started", zap.String("version", buildVersion()), zap.Stringer("listen", listener.Addr()))
			return serve.Run(ctx, listener, routes)
		},
	}
}

func (a *app) newAPI(ctx context.Context, files *policylog.Version, logger *zap.Logger) (*http.ServeMux, error) {
	tracing, err := a.newTracing(ctx)
	if err != nil {
		return nil, err
	}
	config, err := a.connect(logger)
	if err != nil {
		return nil, err
	}
	stores := &deployment.Lazy{Open: func(ctx context.Context) (*deployment.Deployment, error) { return deployment.Open(ctx, config) }}
	if err := deployment.FollowWrites(config); err != nil {
		return nil, err
	}
	follower := a.followPolicy(ctx, files, config, logger)
	lists := access.NewLists()
	server := &api.Server{
		Current: func() (api.Backend, error) {
			current, err := follower.Current()
			if err != nil {
				return api.Backend{}, err
			}
			return api.Backend{
				Policy: current.Policy, Digest: current.Digest,
				Decider: &access.Decider{Policy: current.Policy, Rules: current.Rules, SpiceDB: current.SpiceDB, Claimed: current.Claimed, Ledger: access.LedgerOf(stores.Ledger), Lists: lists},
				Roles:   &roles.Manager{Policy: current.Policy, SpiceDB: current.SpiceDB, Stores: stores, Timeout: api.WriteTimeout},
			}, nil
		},
		Verifier: auth.NewVerifier(a.config.OIDC.Issuer, a.config.OIDC.Audience),
		Server:   a.config.Server, OIDC: a.config.OIDC, Secret: a.config.SpiceDB.Key, Logger: logger, Tracer: tracing.Tracer("relsync"),
	}
	registry := serve.NewRegistry()
	promauto.With(registry).NewGaugeFunc(prometheus.GaugeOpts{Name: "relsync_policy_sequence", Help: "The sequence of the newest policy that this process has."}, func() float64 {
		if current, _ := follower.Current(); current.Version != nil {
			return float64(current.Sequence)
		}
		return 0
	})
	// Readiness leaves NATS and the workers out, because checks work without them.
	routes := serve.Health(registry, a.config.Profile, nil, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
		defer cancel()
		schema, _, err := config.SpiceDB.ReadSchema(ctx)
		if err == nil && schema == "" {
			err = fmt.Errorf("%w: it is empty; start a worker, or run relsync schema", spicedb.ErrSchema)
		}
		current, policyErr := follower.Current()
		if kind := a.config.OIDC.SubjectType; policyErr == nil && kind != "" && current.Policy.Type(kind) == nil {
			policyErr = fmt.Errorf("oidc.subjectType is %s, and the policy has no such type", text.Quote(kind))
		}
		return cmp.Or(err, policyErr, server.Verifier.Ready(ctx))
	})
	server.Mount(routes, registry)
	return routes, nil
}

// followPolicy reads the log's policy, and goes on doing so until ctx ends.
func (a *app) followPolicy(ctx context.Context, files *policylog.Version, config deployment.Config, logger *zap.Logger) *inforce.Follower {
	config.ReadOnly = true
	follower := a.newFollower(files, config.SpiceDB, func(ctx context.Context) (*deployment.Deployment, error) { return openFresh(ctx, config) })
	report := func(current inforce.Policy, err error) {
		switch {
		case errors.Is(err, inforce.ErrNone):
			logger.Info("waiting for a policy")
		case err != nil:
			logger.Warn("no policy to decide by", zap.Error(err))
		case current.Notice != "":
			logger.Warn(current.Notice)
		default:
			logger.Info("policy", zap.Uint64("sequence", current.Sequence), zap.String("digest", current.Digest))
		}
	}
	follower.Refresh(ctx)
	report(follower.Current())
	go follower.Follow(ctx, report)
	return follower
}
