package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/frontends/auth"
	"github.com/relsync/relsync/internal/frontends/config"
	"github.com/relsync/relsync/internal/frontends/console"
	"github.com/relsync/relsync/internal/frontends/embedded"
	"github.com/relsync/relsync/internal/frontends/serve"
	"github.com/relsync/relsync/internal/operations/health"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// dev is one run of relsync dev.
type dev struct {
	*app
	once       bool
	eventsPath string
	eventsName string
	events     []eventfile.Event
	policy     *policy.Policy
	consoleURL string
}

func (a *app) devCommand() *cobra.Command {
	d := &dev{app: a}
	command := a.reporting(&cobra.Command{
		Use:   "dev",
		Short: "Run everything on this machine, with embedded NATS and SpiceDB",
		Long: `Run the worker, the API and the console with embedded NATS and SpiceDB, on loopback.
The log and the settings are kept in ./.relsync, so other commands that run in this
folder need no flags. SpiceDB is in memory, and is refilled from the log at each start.
A policy file is applied when it is saved; if it is invalid, the last good policy stays.
--nats-url, --spicedb-endpoint and --listen choose the addresses.`,
		Example: "  relsync dev --policy examples/quickstart/policy --events examples/quickstart/events.jsonl\n  relsync dev --policy ./policy --events events.jsonl --once",
		Args:    cobra.NoArgs,
		RunE:    func(command *cobra.Command, _ []string) error { return d.run(command.Context()) },
	})
	command.Flags().StringVar(&d.eventsPath, "events", "", "publish this `file`, and print the tuples that it leaves")
	command.Flags().BoolVar(&d.once, "once", false, "then stop, and leave nothing behind")
	subjectFlag(command, &a.subject)
	command.AddCommand(a.devTokenCommand(), a.devIssuerCommand())
	return command
}

func (d *dev) run(ctx context.Context) (err error) {
	if d.policy, err = d.loadAndWarn(); err != nil {
		return invalidIsNegative(err)
	}
	if d.eventsPath != "" {
		if d.eventsName, d.events, err = d.readEvents(d.eventsPath); err != nil {
			return err
		}
	}
	if err := d.startServers(ctx); err != nil {
		return err
	}
	stores, err := d.open(ctx)
	if err == nil {
		err = d.startOnPolicy(ctx, stores)
	}
	if err != nil {
		return err
	}
	services, err := d.newServices(ctx)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	for _, service := range services {
		group.Go(func() error { return service(ctx) })
	}
	rejected, err := d.fill(ctx, stores)
	if interrupted := ctx.Err() != nil; err != nil || d.once {
		stop()
		if interrupted && !d.once {
			err = nil
		}
		return cmp.Or(group.Wait(), err, negativeIf(rejected && d.once))
	}
	d.say("relsync dev is ready. Commands in this folder now need no flags. Stop it with Ctrl-C.\n  NATS     %s\n  SpiceDB  %s, no TLS, key in %s\n  API      http://%s, with tokens from relsync dev token SUBJECT\n  Console  %s",
		d.config.NATS.URL, d.config.SpiceDB.Endpoint, config.DevFile, d.config.Listen, d.consoleURL)
	d.watchPolicy(ctx, stores)
	return group.Wait()
}

func (d *dev) startServers(ctx context.Context) error {
	store, err := d.claimFolder()
	if err != nil {
		return err
	}
	c := d.config
	servers := embedded.Config{StoreDir: store, Key: cmp.Or(c.SpiceDB.Key, "dev")}
	if servers.NATS, err = d.freeAddress(ctx, c.NATS.URL, "events.nats.url", "--nats-url"); err != nil {
		return err
	}
	if servers.SpiceDB, err = d.freeAddress(ctx, c.SpiceDB.Endpoint, "spicedb.endpoint", "--spicedb-endpoint"); err != nil {
		return err
	}
	c.NATS, c.Log.Replicas, c.Pretty = config.NATS{URL: "nats://" + servers.NATS}, 1, true
	c.SpiceDB.Endpoint, c.SpiceDB.Key, c.SpiceDB.Insecure = servers.SpiceDB, servers.Key, true
	stop, err := embedded.Start(ctx, servers)
	if err == nil {
		d.closers = append(d.closers, stop)
	}
	return err
}

func (d *dev) newServices(ctx context.Context) ([]func(context.Context) error, error) {
	level := zap.WarnLevel
	if d.once {
		level = zap.ErrorLevel
	}
	logger := d.newLogger(level)
	listener, err := d.listen(ctx, workerAddress, "", "--listen")
	if err != nil {
		return nil, err
	}
	worker, err := d.newWorker(ctx, nil, logger, listener, auditFlags{})
	if err != nil || d.once {
		return []func(context.Context) error{worker}, err
	}
	api, err := d.newAPIService(ctx, logger)
	if err != nil {
		return nil, err
	}
	pages, err := d.newConsoleService(ctx, logger)
	return []func(context.Context) error{worker, api, pages}, err
}

func (d *dev) newConsoleService(ctx context.Context, logger *zap.Logger) (func(context.Context) error, error) {
	listener, err := listenForConsole(ctx, "")
	if err != nil {
		return nil, err
	}
	c, err := d.newConsole(ctx, nil, console.Config{}, logger.WithOptions(zap.IncreaseLevel(zap.ErrorLevel)))
	if err != nil {
		return nil, err
	}
	d.consoleURL = c.URL(listener)
	return func(ctx context.Context) error { return c.Run(ctx, listener) }, nil
}

// newAPIService serves the API, and beside it a token issuer unless another is named.
func (d *dev) newAPIService(ctx context.Context, logger *zap.Logger) (func(context.Context) error, error) {
	c := d.config
	listener, err := d.listen(ctx, cmp.Or(c.Listen, serverAddress), "server.listen", "--listen")
	if err != nil {
		return nil, err
	}
	c.Listen = listener.Addr().String()
	issuer, err := auth.NewIssuer("http://"+c.Listen+devIssuerPath, devPath(devIssuerKey))
	if err != nil {
		return nil, err
	}
	if c.OIDC.Issuer == "" {
		c.OIDC.Issuer, c.OIDC.Audience = issuer.URL, cmp.Or(c.OIDC.Audience, "relsync")
	}
	routes, err := d.newAPI(ctx, nil, logger)
	if err != nil {
		return nil, err
	}
	routes.Handle("GET "+devIssuerPath+"/", issuer)
	return func(ctx context.Context) error { return serve.Run(ctx, listener, routes) }, nil
}

// fill waits for the log to be applied, publishes the events, and prints the tuples.
func (d *dev) fill(ctx context.Context, stores *deployment.Deployment) (rejected bool, err error) {
	if err := awaitFirstCursor(ctx, stores); err != nil {
		return false, err
	}
	var result publication
	if d.eventsPath != "" {
		if result, err = d.publish(ctx, stores, d.eventsName, d.events, true, 0); err != nil {
			return false, err
		} else if err := d.listTuples(ctx, stores); err != nil {
			return false, err
		}
	}
	status, err := stores.Monitor.Status(ctx)
	older := status.DeadLetters > len(result.DeadLetters)
	if d.eventsPath != "" {
		d.say("%s", result.summary(!older))
	}
	if older {
		d.say("With those of earlier runs, the log has %s; see relsync dlq causes.", text.Count(status.DeadLetters, "dead letter"))
	}
	if err == nil && !d.once {
		err = d.saveSettings()
	}
	return result.rejected(), err
}

// awaitFirstCursor waits until the worker has applied the schema and the log.
func awaitFirstCursor(ctx context.Context, d *deployment.Deployment) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	for {
		status, err := health.Await(ctx, health.Reopening(d))
		if status.Problem != "" {
			return errors.New(status.Problem)
		}
		if err != nil || status.Started {
			return err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (d *dev) listTuples(ctx context.Context, stores *deployment.Deployment) error {
	view, err := stores.Schema.TakeView(ctx, 0)
	if err != nil {
		return err
	}
	var lines []string
	if err := view.Export(ctx, func(t tuple.Tuple) error {
		lines = append(lines, t.Text(stores.SpiceDB.Namespace()))
		return nil
	}); err != nil {
		return fmt.Errorf("reading the tuples back: %w", err)
	}
	slices.Sort(lines)
	d.list(lines)
	return nil
}
