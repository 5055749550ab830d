package cli

import (
	"cmp"
	"context"
	"net"
	"runtime"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/frontends/serve"
	"github.com/relsync/relsync/internal/worker"
)

const workerAddress = "127.0.0.1:7603"

func (a *app) workerCommand() *cobra.Command {
	var audits auditFlags
	command := &cobra.Command{
		Use:   "worker",
		Short: "Apply the log to SpiceDB",
		Long: `Apply the log to SpiceDB, and answer relationship requests over NATS.
Run any number: one is active and the rest are on standby.
It serves /livez, /readyz and /metrics.`,
		Example: "  relsync worker --policy ./policy --nats-url nats://nats:4222 --spicedb-endpoint spicedb:50051\n  relsync worker --config relsync.yaml --source EVENTS --verify-every 6h",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx := command.Context()
			var p *policy.Policy
			files, err := a.ownFiles()
			if err != nil {
				return invalidIsNegative(err)
			}
			logger := a.newLogger(zap.InfoLevel)
			// With the few megabytes that a worker keeps, Go would collect many times a second.
			// This is never touched, so it takes no memory.
			defer runtime.KeepAlive(make([]byte, 16<<20))
			if files != nil {
				p = files.Policy
				for _, warning := range p.Warnings() {
					logger.Warn("policy", zap.Stringer("problem", warning))
				}
			}
			if warning := a.config.PrefixWarning(); warning != "" {
				logger.Warn(warning)
			}
			listener, err := serve.Listen(ctx, cmp.Or(a.config.Listen, workerAddress), "--listen")
			if err != nil {
				return err
			}
			run, err := a.newWorker(ctx, p, logger, listener, audits)
			if err != nil {
				return err
			}
			logger.Info("started", zap.String("version", buildVersion()), zap.String("instance", instance()), zap.Stringer("listen", listener.Addr()))
			return run(ctx)
		},
	}
	audits.addTo(command.Flags())
	return command
}

// newWorker returns a function that runs a worker and its health routes until its context ends.
func (a *app) newWorker(ctx context.Context, p *policy.Policy, logger *zap.Logger, listener net.Listener, audits auditFlags) (func(context.Context) error, error) {
	tracing, err := a.newTracing(ctx)
	if err != nil {
		return nil, err
	}
	client, err := a.connectSpiceDB()
	if err != nil {
		return nil, err
	}
	link, err := a.connectNATS(logger)
	if err != nil {
		return nil, err
	}
	registry, log := serve.NewRegistry(), a.config.Log
	w, err := worker.New(worker.Config{
		NATS: link, SpiceDB: client, Policy: p, Name: log.Name, SubjectPrefix: log.Prefix, Sources: log.Sources, Subjects: log.Subjects, Replicas: log.Replicas,
		MaxBytes: log.MaxBytes,
		Instance: instance(), Audit: audits.interval, MendDrift: audits.repair, CompactKeep: time.Duration(a.config.CompactKeep), Logger: logger, Metrics: registry, Tracing: tracing,
	})
	return func(ctx context.Context) error {
		group, ctx := errgroup.WithContext(ctx)
		group.Go(func() error { return w.Run(ctx) })
		group.Go(func() error {
			live := func(context.Context) error { return w.Live() }
			ready := func(context.Context) error { return w.Ready() }
			return serve.Run(ctx, listener, serve.Health(registry, a.config.Profile, live, ready))
		})
		return group.Wait()
	}, err
}
