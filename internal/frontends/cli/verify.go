package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/sources"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
)

func (a *app) verifyCommand() *cobra.Command {
	var repair bool
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "verify",
		Short: "Find where SpiceDB differs from the log",
		Long: `List missing, extra and foreign tuples, cycles, and how the schema differs from the policy's.
It writes nothing, and is exact while events flow. The status is 3 if tuples are missing or extra,
the schema answers otherwise than the policy's, or a source is in trouble.`,
		Example: "  relsync verify\n  relsync verify --repair",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx := command.Context()
			d, err := a.follow(ctx, !repair)
			if err != nil {
				return err
			}
			found, err := a.verify(ctx, d)
			switch {
			case err != nil:
				return err
			case !repair:
				return cmp.Or(a.checkSources(ctx, d), negativeIf(!found.clean))
			case found.clean:
				// Someone may have undone by hand what the last audit found.
				err = d.Ledger.SetFindingsIfNewer(ctx, found.tuples)
			default:
				err = a.repair(ctx, d)
			}
			if err != nil {
				return err
			}
			return a.checkSources(ctx, d)
		},
	}))
	command.Flags().BoolVar(&repair, "repair", false, "then make SpiceDB what the workers decided, without asking")
	return command
}

func (a *app) repair(ctx context.Context, d governed) error {
	options, done := a.replayOptions(d)
	defer done()
	plan, err := replay.Prepare(ctx, d.Deployment, replay.Request{Options: options, By: "repair by " + operator()})
	if err != nil {
		return err
	}
	defer plan.Close()
	done()
	planned := plan.Result.Widening
	a.showWidening(planned)
	a.showWidenedPermissions(plan.Result.Permissions)
	err = plan.Write(ctx)
	done()
	result := plan.Result
	a.showIfChanged(planned, result.Widening)
	if err != nil {
		return err
	}
	a.say("Repaired up to sequence %d: added %s, removed %d.", result.Sequence, text.Count(result.Add, "tuple"), result.Remove)
	return nil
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

// verified is what is left of a verify once it has been printed.
type verified struct {
	clean  bool
	tuples ledger.Findings
}

// verify prints as it goes, because the tuples that it lists can be all.
func (a *app) verify(ctx context.Context, d governed) (verified, error) {
	options, done := a.replayOptions(d)
	report, err := replay.Verify(ctx, d.Deployment, options)
	if done(); err != nil {
		return verified{}, err
	}
	defer report.Close()
	newest, err := d.Policies.Newest(ctx)
	if err != nil {
		return verified{}, err
	}
	schemaDrift, err := d.Schema.DriftFrom(ctx, newest)
	if err != nil {
		return verified{}, err
	}
	found := verified{clean: report.Clean() && schemaDrift.Clean(), tuples: report.Findings}
	if a.json {
		return found, a.printDriftAsJSON(report, schemaDrift, d.SpiceDB.Namespace())
	}
	if err := a.printAllTuples(report); err != nil {
		return verified{}, err
	}
	for _, cycle := range report.Cycles {
		a.print("cycle   %s -> %s", strings.Join(cycle, " -> "), cycle[0])
	}
	for _, difference := range schemaDrift.Differences {
		a.print("schema  %s", text.Printable(difference.Describe()))
	}
	if report.StrayCursors {
		a.print("cursor  SpiceDB holds several, as it does once its own backup has been loaded")
	}
	a.say("%s", describeDrift(report, schemaDrift))
	return found, nil
}

func describeDrift(report replay.Report, schemaDrift deployment.SchemaDrift) string {
	verdict := "Drift"
	if report.Clean() && schemaDrift.Clean() {
		verdict = "No drift"
	}
	counts := fmt.Sprintf("%d missing, %d extra, %d foreign, %s",
		report.Missing.Len, report.Extra.Len, report.Foreign.Len, text.Count(len(report.Cycles), "cycle"))
	if n := len(schemaDrift.Differences); n > 0 {
		counts += ", " + text.Count(n, "difference") + " in the schema"
	}
	return fmt.Sprintf("%s at sequence %d: %s.", verdict, report.Sequence, counts)
}

func (a *app) printDriftAsJSON(report replay.Report, schemaDrift deployment.SchemaDrift, namespace string) error {
	_, _ = fmt.Fprintf(a.stdout, "{\n  \"sequence\": %d,\n", report.Sequence)
	// The JSON lists the access that verify --repair would widen.
	widening := wholestate.Widening{Widens: []string{}}
	listErr := report.EachWidening(func(update tuple.Update) { widening.Add(update, namespace) })
	err := errors.Join(listErr, a.printAllTuples(report))
	widens, _ := json.Marshal(widening.Widens)
	_, _ = fmt.Fprintf(a.stdout, "  \"widen\": %d,\n  \"widens\": %s,\n", widening.Widen, text.PrintableJSON(string(widens)))
	differences, _ := json.Marshal(schemaDrift.Differences)
	cycles, _ := json.Marshal(report.Cycles)
	_, _ = fmt.Fprintf(a.stdout, "  \"schema\": %s,\n", text.PrintableJSON(string(differences)))
	_, _ = fmt.Fprintf(a.stdout, "  \"stray_cursors\": %t,\n", report.StrayCursors)
	_, _ = fmt.Fprintf(a.stdout, "  \"cycles\": %s\n}\n", cycles)
	return err
}

func (a *app) printAllTuples(report replay.Report) error {
	return errors.Join(
		a.printTuples("missing", report.Missing),
		a.printTuples("extra", report.Extra),
		a.printTuples("foreign", report.Foreign),
	)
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
