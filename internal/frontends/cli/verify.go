package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/stores/sources"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
)

func (a *app) verifyCommand() *cobra.Command {
	var repair bool
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "verify",
		Short: "Find where SpiceDB differs from the log",
		Long: `List missing, extra and foreign tuples, and cycles. It writes nothing, and is exact
while events flow. The status is 3 if tuples are missing or extra, or a source is in trouble.`,
		Example: "  relsync verify\n  relsync verify --repair",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx := command.Context()
			d, err := a.follow(ctx, !repair)
			if err != nil {
				return err
			}
			clean, err := a.verify(ctx, d)
			if err != nil || clean || !repair {
				return cmp.Or(err, a.checkSources(ctx, d), negativeIf(!clean))
			}
			options, done := a.replayOptions(d)
			defer done()
			plan, err := replay.Prepare(ctx, d.Deployment, replay.Request{Options: options, By: "repair by " + operator()})
			if err != nil {
				return err
			}
			defer plan.Close()
			if err := plan.Write(ctx); err != nil {
				return err
			}
			done()
			a.say("Repaired up to sequence %d: added %s, removed %d.", plan.Result.Sequence, text.Count(plan.Result.Add, "tuple"), plan.Result.Remove)
			return a.checkSources(ctx, d)
		},
	}))
	command.Flags().BoolVar(&repair, "repair", false, "then make SpiceDB what the workers decided, without asking")
	return command
}

// checkSources keeps a log that lacks events from passing for the truth.
func (a *app) checkSources(ctx context.Context, d governed) error {
	states, err := d.Monitor.CheckSources(ctx, sources.Look)
	for _, state := range states {
		if trouble := state.Trouble(); trouble != "" {
			return exitError{exitNegative, errors.New("the log may lack events: " + trouble)}
		}
	}
	return err
}

// verify prints as it goes, because the tuples that it lists can be all.
func (a *app) verify(ctx context.Context, d governed) (clean bool, err error) {
	options, done := a.replayOptions(d)
	report, err := replay.Verify(ctx, d.Deployment, options)
	if done(); err != nil {
		return false, err
	}
	defer report.Close()
	if a.json {
		_, _ = fmt.Fprintf(a.stdout, "{\n  \"sequence\": %d,\n", report.Sequence)
	}
	err = errors.Join(a.printTuples("missing", report.Missing), a.printTuples("extra", report.Extra), a.printTuples("foreign", report.Foreign))
	if a.json {
		cycles, _ := json.Marshal(report.Cycles)
		_, _ = fmt.Fprintf(a.stdout, "  \"cycles\": %s\n}\n", cycles)
		return report.Clean(), err
	}
	for _, cycle := range report.Cycles {
		a.print("cycle   %s -> %s", strings.Join(cycle, " -> "), cycle[0])
	}
	a.say("%s at sequence %d: %d missing, %d extra, %d foreign, %s.", map[bool]string{true: "No drift", false: "Drift"}[report.Clean()],
		report.Sequence, report.Missing.Len, report.Extra.Len, report.Foreign.Len, text.Count(len(report.Cycles), "cycle"))
	return report.Clean(), err
}

func (a *app) printTuples(label string, tuples *compare.Tuples) error {
	if !a.json {
		return tuples.Lines(func(tuple string) { a.print("%-7s %s", label, text.Printable(tuple)) })
	}
	_, _ = fmt.Fprintf(a.stdout, "  %q: [", label)
	before, end := "\n    ", "],\n"
	err := tuples.Lines(func(tuple string) {
		quoted, _ := json.Marshal(tuple)
		_, _ = a.stdout.WriteString(before + text.PrintableJSON(string(quoted)))
		before, end = ",\n    ", "\n  ],\n"
	})
	_, _ = a.stdout.WriteString(end)
	return err
}
