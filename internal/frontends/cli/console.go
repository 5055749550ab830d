package cli

import (
	"context"
	"errors"
	"net"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/relsync/relsync/internal/frontends/console"
	"github.com/relsync/relsync/internal/frontends/serve"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/policylog"
)

const consoleAddress = "127.0.0.1:7605"

func (a *app) consoleCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "console",
		Short: "Serve web pages for whoever is on call",
		Long: `Serve web pages that show the status, dead letters, resources, checks and the policy, with your own
credentials. It listens on ` + consoleAddress + `, and prints an address with a token that lets a browser in.`,
		Example: "  relsync console\n  relsync console --read-only --listen 127.0.0.1:8080",
		Args:    cobra.NoArgs,
	}
	readOnly := command.Flags().Bool("read-only", false, "offer no retry and no drop")
	command.RunE = func(command *cobra.Command, _ []string) error {
		ctx := command.Context()
		files, err := a.ownFiles()
		if err != nil {
			return invalidIsNegative(err)
		}
		// The address in a config file is the server's.
		address := map[bool]string{true: a.config.Listen}[command.Flags().Changed("listen")]
		listener, err := listenForConsole(ctx, address)
		if err != nil {
			return err
		} else if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
			a.warn("the console speaks plain HTTP, and this address is not loopback; prefer an SSH tunnel")
		}
		c, err := a.newConsole(ctx, files, console.Config{ReadOnly: *readOnly, Address: address}, a.newLogger(zap.ErrorLevel))
		if err != nil {
			return err
		}
		c.Prepare(ctx)
		a.print("%s", c.URL(listener))
		a.say("The console is ready at that address. Whoever has it acts with your credentials. Stop it with Ctrl-C.")
		return c.Run(ctx, listener)
	}
	return command
}

// listenForConsole takes any free port if none was asked for and the usual one is in use.
func listenForConsole(ctx context.Context, address string) (net.Listener, error) {
	if address != "" {
		return serve.Listen(ctx, address, "--listen")
	}
	listener, err := serve.Listen(ctx, consoleAddress, "--listen")
	if errors.Is(err, serve.ErrPortInUse) {
		return serve.Listen(ctx, anyLoopbackPort, "--listen")
	}
	return listener, err
}

func (a *app) newConsole(ctx context.Context, files *policylog.Version, c console.Config, logger *zap.Logger) (*console.Console, error) {
	stores, err := a.connect(logger)
	if stores.ReadOnly = true; err != nil {
		return nil, err
	}
	c.Name, c.Operator, c.Files = a.config.Log.Name, operator()+" (console)", files
	c.Open = func(ctx context.Context) (*deployment.Deployment, error) { return openFresh(ctx, stores) }
	c.Policy = a.followPolicy(ctx, files, stores, logger)
	return console.New(c), deployment.FollowWrites(stores)
}
