package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/importer"
	"github.com/relsync/relsync/internal/stores/deployment"
)

func (a *app) importCommand() *cobra.Command {
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "import",
		Short: "Turn the tuples that are already in SpiceDB into log entries",
		Long: `Turn foreign tuples into log entries, roles and bindings included, so that a replay
keeps them. It changes no access. What it cannot represent, it lists and leaves alone.`,
		Example: "  relsync import --dry-run\n  relsync import",
		Args:    cobra.NoArgs,
	}))
	dryRun, timeout := command.Flags().Bool("dry-run", false, "only show what would be imported"), timeoutFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		ctx := command.Context()
		d, err := a.follow(ctx, *dryRun)
		if err != nil {
			return invalidIsNegative(err)
		}
		options, done := a.replayOptions(d)
		result, err := importer.Import(ctx, d.Deployment, importer.Request{Options: options, DryRun: *dryRun})
		if done(); err != nil {
			return err
		}
		a.report(result, func() {
			for _, left := range result.Skipped {
				a.print("%s", text.Printable("skipped "+left.Tuple+": "+left.Why))
			}
			verb := map[bool]string{false: "Imported", true: "Would import"}[*dryRun]
			a.print("%s %s as %s; skipped %d.", verb, text.Count(result.Imported, "tuple"), text.Count(result.Messages, "log message"), len(result.Skipped))
		})
		return a.awaitAppended(ctx, d.Deployment, result.Last, *timeout)
	}
	return command
}

// awaitAppended waits only if a worker runs, because an import often comes before the first one.
func (a *app) awaitAppended(ctx context.Context, d *deployment.Deployment, last uint64, timeout time.Duration) error {
	holder, err := d.Lease.Holder(ctx)
	switch {
	case err != nil || last == 0:
	case holder.Name == "":
		a.say("No worker is active. The first one to start applies this.")
	default:
		_, err = a.await(ctx, d, last, timeout)
	}
	return err
}
