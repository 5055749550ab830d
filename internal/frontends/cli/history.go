package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/history"
)

func (a *app) historyCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:   "history RESOURCE",
		Short: "List a resource's events with what each did, and its tuples now",
		Long: `List a resource's events with what each did, and its tuples now. Events about
other resources are listed where they changed its tuples. It reaches as far
back as the log does.`,
		Example: "  relsync history loadbal-beta",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			ctx := command.Context()
			d, err := a.follow(ctx, true)
			if err != nil {
				return err
			}
			options, done := a.replayOptions(d)
			h, err := history.Read(ctx, history.StoresOf(d.Deployment), history.Request{Options: options, Resource: args[0]})
			if done(); err != nil {
				return err
			}
			if h.From > 1 {
				a.say("The log has been trimmed, so this history reaches back only to sequence %d.", h.From)
			}
			a.report(h, func() { a.printHistory(h) })
			return nil
		},
	})
}

func (a *app) printHistory(h history.History) {
	for _, e := range h.Events {
		a.print("%d  %s  %s  %s  %s", e.Sequence, e.Time.Format(time.RFC3339), e.Verb, e.Resource, e.Result())
		for _, line := range e.Lines() {
			a.print("    %s", line)
		}
	}
	a.print("%s in the log; %s now", text.Count(len(h.Events), "event"), text.Count(len(h.Tuples), "tuple"))
	for _, tuple := range h.Tuples {
		a.print("    %s", tuple)
	}
}
