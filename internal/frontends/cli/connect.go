package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/user"
	"regexp"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/stores/lease"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// connectSpiceDB returns the process's one client, so that every read knows of every write.
// It has the naming of the command's own files. A deployment's client has that of the log's policy.
func (a *app) connectSpiceDB() (*spicedb.Client, error) {
	if a.spiceDB != nil {
		return a.spiceDB, nil
	}
	client, err := spicedb.Dial(a.config.SpiceDB)
	if err != nil {
		return nil, err
	}
	a.closers = append(a.closers, func() { _ = client.Close() })
	a.spiceDB = client
	if a.files != nil {
		a.spiceDB = client.Under(a.files)
		a.policies.Claim(policylog.FromFiles(a.files))
	}
	return a.spiceDB, nil
}

var urlCredentials = regexp.MustCompile(`[^,/]*://[^,]*@|[^,/]*@`)

// connectNATS connects once. With a logger, it is for a service: it starts
// without NATS and reconnects for ever.
func (a *app) connectNATS(logger *zap.Logger) (*deployment.Link, error) {
	c := a.config.NATS
	options := []nats.Option{
		nats.Name("relsync"), nats.MaxReconnects(-1), nats.ReconnectWait(200 * time.Millisecond), nats.ReconnectJitter(100*time.Millisecond, 200*time.Millisecond),
		nats.PingInterval(2 * time.Second), nats.MaxPingsOutstanding(3),
		// A message that waited out an outage in a buffer could arrive after its sender gave up.
		nats.ReconnectBufSize(-1),
		onNATSError(func(err error) { a.say("NATS: %v", err) }),
	}
	if logger != nil {
		options = append(options, nats.RetryOnFailedConnect(true), nats.IgnoreAuthErrorAbort(),
			onNATSError(func(err error) { logger.Warn("NATS reported an error", zap.Error(err)) }))
	}
	for _, option := range []struct {
		value  string
		option nats.Option
	}{
		{c.CredsFile, nats.UserCredentials(c.CredsFile)}, {c.Token, nats.Token(c.Token)}, {c.CAFile, nats.RootCAs(c.CAFile)},
		{c.CertFile, nats.ClientCert(c.CertFile, c.KeyFile)}, {c.InboxPrefix, nats.CustomInboxPrefix(c.InboxPrefix)},
	} {
		if option.value != "" {
			options = append(options, option.option)
		}
	}
	conn, err := nats.Connect(c.URL, options...)
	if _, quotesURL := errors.AsType[*url.Error](err); quotesURL {
		err = errors.New("the URL is invalid")
	}
	if err != nil {
		return nil, fmt.Errorf("cannot reach NATS at %s: %w", urlCredentials.ReplaceAllString(c.URL, ""), err)
	}
	a.closers = append(a.closers, conn.Close)
	link, err := deployment.NewLink(conn, c.Domain)
	if err != nil {
		return nil, err
	}
	a.closers = append(a.closers, link.Close)
	if logger != nil {
		link.OnReplace = func(cause error) { logger.Warn("NATS closed the connection; made a new one", zap.Error(cause)) }
		a.followCluster(link, logger)
	}
	return link, nil
}

// onNATSError passes on a connection's errors, except the lack of a permission that is optional.
func onNATSError(report func(error)) nats.Option {
	return nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
		if !stream.IsAccountDenial(err) {
			report(err)
		}
	})
}

// followCluster keeps a service on a NATS node that can reach the log.
func (a *app) followCluster(link *deployment.Link, logger *zap.Logger) {
	ctx, stop := context.WithCancel(context.Background())
	a.closers = append(a.closers, stop)
	go stream.LeaveStrandedServers(ctx, link.JetStream, lease.Bucket(a.config.Log.Name), func(server string) {
		logger.Warn("this NATS node cannot reach the log; trying another", zap.String("node", server))
	})
}

// connect connects to both servers. The logger is as for connectNATS.
func (a *app) connect(logger *zap.Logger) (config deployment.Config, err error) {
	config = deployment.Config{Log: a.config.Log, Memory: &a.policies}
	if config.SpiceDB, err = a.connectSpiceDB(); err != nil {
		return config, err
	}
	config.Link, err = a.connectNATS(logger)
	if err == nil {
		config.JS = config.Link.JetStream()
	}
	return config, err
}

// open opens the deployment for a command that writes, and creates what is missing.
func (a *app) open(ctx context.Context) (*deployment.Deployment, error) {
	config, err := a.connect(nil)
	if err != nil {
		return nil, err
	}
	return openFresh(ctx, config)
}

func openFresh(ctx context.Context, config deployment.Config) (*deployment.Deployment, error) {
	d, err := deployment.Open(ctx, config)
	if err == nil {
		err = d.Positions.NoteWrites(ctx)
	}
	return d, err
}

// look opens the deployment for a command that only reads. It creates and changes nothing.
func (a *app) look(ctx context.Context) (*deployment.Deployment, error) {
	config, err := a.connect(nil)
	if config.ReadOnly = true; err != nil {
		return nil, err
	}
	return openFresh(ctx, config)
}

// openExisting is for a command that writes, but has nothing to do in a deployment that is not there.
func (a *app) openExisting(ctx context.Context, dryRun bool) (*deployment.Deployment, error) {
	d, err := a.look(ctx)
	if err != nil || dryRun {
		return d, err
	}
	a.config.Log.Sources, a.config.Log.Subjects = nil, nil
	return a.open(ctx)
}

// openUnless is look for a dry run, and else open.
func (a *app) openUnless(ctx context.Context, dryRun bool) (*deployment.Deployment, error) {
	if dryRun {
		return a.look(ctx)
	}
	return a.open(ctx)
}

// awaiting returns await for those that need no receipt.
func (a *app) awaiting(ctx context.Context, d *deployment.Deployment, timeout time.Duration) func(uint64) error {
	return func(sequence uint64) error {
		_, err := a.await(ctx, d, sequence, timeout)
		return err
	}
}

// await waits until the log is applied up to a sequence.
func (a *app) await(ctx context.Context, d *deployment.Deployment, sequence uint64, timeout time.Duration) (deployment.Receipt, error) {
	if holder, err := d.Lease.Holder(ctx); err == nil && holder.Name == "" {
		a.say("No worker is active; waiting for one.")
	}
	waiter, err := d.Announcements.NewWaiter()
	if err != nil {
		return deployment.Receipt{}, err
	}
	defer waiter.Close()
	ctx, cancel := within(ctx, timeout)
	defer cancel()
	receipt, err := waiter.Await(ctx, sequence)
	if err != nil {
		err = fmt.Errorf("timed out after %s: %w; see relsync status", timeout, err)
	}
	return receipt, err
}

func timeoutFlag(command *cobra.Command) *time.Duration {
	return command.Flags().Duration("timeout", 5*time.Minute, "how long to wait for the worker; 0 is for ever")
}

// within is context.WithTimeout, where 0 means no limit.
func within(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, timeout)
}

// operator names whoever runs a command, for the log.
func operator() string {
	name := os.Getenv("USER")
	if current, err := user.Current(); err == nil {
		name = current.Username
	}
	return strings.TrimPrefix(name+"@"+instance(), "@")
}

// instance names this process to other operators.
func instance() string {
	host, _ := os.Hostname()
	return fmt.Sprintf("%s/%d", host, os.Getpid())
}
