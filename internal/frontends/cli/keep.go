package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/frontends/config"
	"github.com/relsync/relsync/internal/operations/retention"
	"github.com/relsync/relsync/internal/operations/wholestate"
)

func (a *app) snapshotCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:     "snapshot",
		Short:   "Store a snapshot of the state now",
		Long:    "Store a snapshot of the state in NATS, and read it back. Workers also take them as the log grows.",
		Example: "  relsync snapshot",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			d, err := a.openExisting(command.Context(), false)
			if err != nil {
				return err
			}
			progress, done := a.progress()
			info, err := retention.Snapshot(command.Context(), d, wholestate.Options{Progress: progress})
			if done(); err == nil {
				a.report(info, func() {
					a.print("Took a snapshot at sequence %d, of %s.", info.Sequence, text.Count(info.Bytes, "byte"))
				})
			}
			return err
		},
	})
}

func (a *app) compactCommand() *cobra.Command {
	var keep config.Age
	var dryRun bool
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "compact --keep AGE",
		Short: "Trim the log behind a snapshot",
		Long: `Remove from the log the messages that are older than AGE and have been applied, behind a
snapshot that has been read back. Tuples, order, duplicate detection and open dead letters
all survive. History, audits and a changed mapping no longer reach what is removed.`,
		Example: "  relsync compact --keep 30d --dry-run\n  relsync compact --keep 30d --yes",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			return a.compact(command.Context(), time.Duration(keep), dryRun)
		},
	}))
	command.Flags().Var(&keep, "keep", "how much of the log stays, such as 12h or 30d")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "only show what would go")
	_ = command.MarkFlagRequired("keep")
	return command
}

func (a *app) compact(ctx context.Context, keep time.Duration, dryRun bool) error {
	d, err := a.openExisting(ctx, dryRun)
	if err != nil {
		return err
	}
	c, err := retention.PlanCompaction(ctx, d, keep)
	if err != nil {
		return err
	}
	describe := func(verb string) string {
		return fmt.Sprintf("%s %s, up to sequence %d; %d stay.", verb, text.Count(c.Messages, "message"), c.Through, c.Kept)
	}
	if c.HeldBy != "" {
		a.say("Some older messages stay: %s.", c.HeldBy)
	}
	if !dryRun && c.Messages > 0 {
		a.say("%s", describe("This would remove"))
		if err := a.confirm(ctx, "Go on?"); err != nil {
			return err
		}
		progress, done := a.progress()
		c, err = retention.Compact(ctx, d, c, wholestate.Options{Progress: progress})
		if done(); err != nil {
			return err
		}
	}
	a.report(c, func() {
		a.print("%s", describe(map[bool]string{false: "Removed", true: "Compacting would remove"}[dryRun]))
	})
	return nil
}
