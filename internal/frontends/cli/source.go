package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/sources"
)

func (a *app) sourceCommand() *cobra.Command {
	command := group("source", "Deal with a stream that feeds the log")
	command.AddCommand(a.destructive(&cobra.Command{
		Use:   "accept STREAM",
		Short: "Accept that a source has lost messages",
		Long: `Stop reporting the messages that a source dropped before the log had copied them.
They may have been revocations, so have the services publish their state and their deletes again.`,
		Example: "  relsync source accept EVENTS",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			ctx := command.Context()
			d, err := a.look(ctx)
			if err != nil {
				return err
			}
			states, err := d.Monitor.CheckSources(ctx, sources.Look)
			i := slices.IndexFunc(states, func(s sources.State) bool { return s.Name == args[0] })
			switch {
			case err != nil:
				return err
			case i < 0:
				return fmt.Errorf("%s is not a source of %s; see relsync status", text.Quote(args[0]), d.Name)
			case states[i].Lost == "":
				a.say("Source %s has lost nothing.", args[0])
				return nil
			}
			a.say("Source %s %s.", args[0], states[i].Lost)
			if err := a.confirm(ctx, "Accept the loss?"); err != nil {
				return err
			}
			if _, err = d.Monitor.CheckSources(ctx, sources.Accept(args[0])); err == nil {
				a.say("Accepted.")
			}
			return err
		},
	}), a.destructive(&cobra.Command{
		Use:   "remove STREAM",
		Short: "Stop feeding the log from a source",
		Long: `Stop feeding the log from a source. With none left, the log captures the events itself.
Take it out of log.sources first, or the next worker adds it again.`,
		Example: "  relsync source remove EVENTS",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			d, err := a.look(command.Context())
			if err == nil {
				err = a.warnOfLoss(command.Context(), d.Monitor, args[0])
			}
			if err == nil {
				err = a.confirm(command.Context(), "Stop copying events from "+text.Quote(args[0])+"?")
			}
			if err == nil {
				err = d.Log.RemoveSource(command.Context(), args[0])
			}
			if err == nil {
				a.say("Removed.")
			}
			return err
		},
	}))
	return command
}

// warnOfLoss is for a source that is about to be removed, which ends its alarm.
func (a *app) warnOfLoss(ctx context.Context, monitor deployment.Monitor, source string) error {
	states, err := monitor.CheckSources(ctx, sources.Look)
	for _, state := range states {
		if state.Name == source && state.Lost != "" {
			a.warn(fmt.Sprintf("source %s %s. To remove it is to accept that loss, "+
				"so have the services publish their state and their deletes again", source, state.Lost))
		}
	}
	return err
}
