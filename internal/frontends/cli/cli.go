// Package cli is the relsync command. Results go to stdout, and everything else
// to stderr. Run alone turns an error into the exit status.
package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/spicedb"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/frontends/config"
)

// Exit statuses.
const (
	exitFailure  = 1
	exitUsage    = 2
	exitNegative = 3
)

// asking is the group of the four questions.
const asking = "Ask:"

// exitError carries a status other than 1. With no cause, the command has said all there is.
type exitError struct {
	status int
	cause  error
}

func (e exitError) Error() string { return fmt.Sprint(e.cause) }
func (e exitError) Unwrap() error { return e.cause }

func usageError(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// negativeIf is the result of a command that has printed a negative answer.
func negativeIf(negative bool) error {
	if negative {
		return exitError{status: exitNegative}
	}
	return nil
}

// app is what the commands share.
type app struct {
	spiceDB *spicedb.Client
	// policies is what the process remembers of the policies that it has read.
	policies policylog.Memory
	// files is the policy that was last loaded from disk, or nil.
	files     *policy.Policy
	config    *config.Config
	stdin     io.Reader
	stdout    *bufio.Writer
	stderr    io.Writer
	json, yes bool
	// subject is the one that a file's events are published on, if it is given.
	subject string
	// started says that the arguments were accepted, so an error is no usage error.
	started bool
	closers []func()
}

// Run runs relsync, and returns its exit status.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: bufio.NewWriter(stdout), stderr: stderr}
	root := a.rootCommand()
	root.SetArgs(args)
	root.SetOut(a.stdout)
	root.SetErr(stderr)
	command, err := root.ExecuteContextC(ctx)
	err = errors.Join(err, a.stdout.Flush())
	for i := len(a.closers) - 1; i >= 0; i-- {
		a.closers[i]()
	}
	if err == nil {
		return 0
	}
	exit, explicit := errors.AsType[exitError](err)
	if !explicit {
		if exit = (exitError{exitFailure, err}); !a.started {
			exit.status = exitUsage
		}
	}
	if exit.cause != nil {
		a.say("relsync: %v", exit.cause)
	}
	if exit.status == exitUsage && exit.cause != nil {
		a.say("Usage: %s\nRun '%s --help' for more.", command.UseLine(), command.CommandPath())
	}
	return exit.status
}

func (a *app) rootCommand() *cobra.Command {
	root := group("relsync", "Keep SpiceDB in step with the events that services publish")
	root.Long = `relsync keeps SpiceDB in step with the lifecycle events that services publish on
NATS JetStream, and answers who can do what.

Exit status: 0 success, allowed or clean; 1 could not do it; 2 usage;
3 a negative answer (denied, drift, invalid policy, rejected events).`
	root.Example = "  relsync dev --policy examples/quickstart/policy --events examples/quickstart/events.jsonl\n  relsync can idntusr-ada loadbalancer_get loadbal-web"
	root.SilenceErrors, root.SilenceUsage, root.Version = true, true, buildVersion()
	root.SetGlobalNormalizationFunc(config.Normalize)
	a.config = config.Register(root.PersistentFlags())
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error {
		// A completion reads the settings itself, once its flags have been parsed.
		if command.Name() == cobra.ShellCompRequestCmd {
			return nil
		}
		if err := errors.Join(command.ValidateRequiredFlags(), command.ValidateFlagGroups()); err != nil {
			return err
		}
		// The servers that dev embeds have heaps of their own kind.
		if command.Name() != "dev" {
			boundGarbage()
		}
		// Of its last run's settings, dev keeps only the policy.
		devKeys := map[string]string{"dev": "spicedb.policyDir"}[command.Name()]
		warning, err := a.config.Resolve(devKeys)
		a.warn(warning)
		if a.started = true; err != nil {
			// The error names a setting, and the command's usage would not help.
			a.say("relsync: %v", err)
			return exitError{status: exitUsage}
		}
		return nil
	}
	for _, section := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Run:", []*cobra.Command{a.devCommand(), a.workerCommand(), a.serverCommand()}},
		{"Policy and events:", []*cobra.Command{a.initCommand(), a.policyCommand(), a.schemaCommand(), a.publishCommand(), a.translateCommand()}},
		{asking, []*cobra.Command{a.canCommand(), a.whatCanCommand(), a.whoCanCommand(), a.howCanCommand()}},
		{"Operate:", []*cobra.Command{a.statusCommand(), a.consoleCommand(), a.readyCommand(), a.dlqCommand(), a.sourceCommand(), a.historyCommand(), a.replayCommand(), a.verifyCommand(), a.reconcileCommand(), a.importCommand(), a.createRoleCommand()}},
		{"Keep:", []*cobra.Command{a.snapshotCommand(), a.compactCommand(), a.backupCommand(), a.restoreCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: section.title, Title: section.title})
		for _, command := range section.commands {
			command.GroupID = section.title
			root.AddCommand(command)
			a.completeNames(command)
		}
	}
	root.AddCommand(a.versionCommand())
	focusHelp(root)
	return root
}

// group is a command that only holds others.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{
		Use: use, Short: short, SuggestionsMinimumDistance: 2,
		Args: func(command *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			return fmt.Errorf("unknown command %s%s", text.Quote(args[0]), text.Hint(args[0], command.SuggestionsFor(args[0])))
		},
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(commands...)
	return command
}

// reporting gives a command the --json flag.
func (a *app) reporting(command *cobra.Command) *cobra.Command {
	command.Flags().BoolVar(&a.json, "json", false, "print JSON")
	return command
}

// destructive gives a command the --yes flag.
func (a *app) destructive(command *cobra.Command) *cobra.Command {
	command.Flags().BoolVarP(&a.yes, "yes", "y", false, "do not ask")
	return command
}
