package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/reconcile"
)

type reconcileFlags struct {
	request    reconcile.Request
	asOf       string
	dryRun     bool
	maxDeletes *uint
	timeout    *time.Duration
}

func (a *app) reconcileCommand() *cobra.Command {
	var f reconcileFlags
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "reconcile FILE|- (--type TYPE | --table TABLE) --as-of TIME|SEQUENCE",
		Short: "Compare the state with an export of its source, and append the corrections",
		Long: `Compare the state with a file of everything that exists: events that state each resource of a
type, or a table's rows as JSON lines. It shows what is missing, different and left over, asks,
and appends only the corrections. Whatever the log changed after --as-of is left alone.
It refuses an empty file and one with a bad line. A dry run that finds differences has status 3.`,
		Example: "  relsync reconcile documents.jsonl --type document --as-of 2026-01-05T10:00:00Z --dry-run\n" +
			"  relsync reconcile memberships.jsonl --table public.memberships --as-of 4711 --yes",
		Args: cobra.ExactArgs(1),
	}))
	flags := command.Flags()
	flags.StringVar(&f.request.Type, "type", "", "the file has events that state each resource of this `type`")
	flags.StringVar(&f.request.Table, "table", "", "the file has the rows of this `table`, such as public.memberships")
	flags.StringVar(&f.asOf, "as-of", "", "the `TIME|SEQUENCE` at which the export began")
	flags.BoolVar(&f.dryRun, "dry-run", false, "only show the differences")
	maxDeletes := flags.Uint("max-deletes", 0, "refuse to revoke more tuples than this `number` (default a tenth of those of the type or table)")
	subjectFlag(command, &f.request.Subject)
	f.timeout = timeoutFlag(command)
	command.MarkFlagsOneRequired("type", "table")
	command.MarkFlagsMutuallyExclusive("type", "table")
	_ = command.MarkFlagRequired("as-of")
	command.RunE = func(command *cobra.Command, args []string) error {
		if f.request.Export = a.stdin; args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return fmt.Errorf("%s: %w", text.Printable(args[0]), text.WithoutPath(err))
			}
			defer func() { _ = file.Close() }()
			f.request.Export = file
		}
		if flags.Changed("max-deletes") {
			f.maxDeletes = maxDeletes
		}
		err := a.reconcile(command.Context(), f)
		if errors.Is(err, reconcile.ErrUnknown) {
			return exitError{exitUsage, err}
		} else if errors.Is(err, reconcile.ErrExport) && args[0] != "-" {
			return fmt.Errorf("%s: %w", text.Printable(args[0]), err)
		}
		return err
	}
	return command
}

func (a *app) reconcile(ctx context.Context, f reconcileFlags) error {
	d, err := a.follow(ctx, f.dryRun)
	if err != nil {
		return err
	}
	if f.request.AsOf, err = asOf(ctx, d, f.asOf); err != nil {
		return err
	}
	var done func()
	f.request.Options, done = a.replayOptions(d)
	defer done()
	f.request.By, f.request.Large = "reconcile by "+operator(), isLarge(f.request.Export)
	plan, err := reconcile.Prepare(ctx, reconcile.StoresOf(d.Deployment), f.request)
	if done(); err != nil {
		return err
	}
	defer plan.Close()
	a.showDifferences(plan.Result)
	a.showWidening(plan.Widening)
	refusal := tooDrastic(plan.Result, f.maxDeletes)
	switch {
	case f.dryRun && refusal != nil:
		a.warn("this would be refused: " + refusal.Error())
	case refusal != nil:
		return fmt.Errorf("nothing was changed: %w", refusal)
	case !f.dryRun && !plan.Clean():
		if !a.yes {
			a.say("%s", describeReconcile(plan.Result, "would be"))
		}
		if err := a.confirm(ctx, "Go on?"); err != nil {
			return err
		} else if err := plan.Write(ctx); err != nil {
			return err
		}
	}
	done()
	a.report(plan.Result, func() {
		a.print("%s", describeReconcile(plan.Result, map[bool]string{true: "would be", false: "are"}[f.dryRun]))
	})
	if f.dryRun {
		return negativeIf(!plan.Clean() || refusal != nil)
	}
	return a.awaitAppended(ctx, d.Deployment, plan.Last, *f.timeout)
}

// isLarge takes a pipe for large, because there is no telling.
func isLarge(export io.Reader) bool {
	file, _ := export.(*os.File)
	info, err := file.Stat()
	return err != nil || !info.Mode().IsRegular() || info.Size() > 8<<20
}

// asOf refuses a place that the log has not got to, where an export would count as newer than revocations that are yet to come.
func asOf(ctx context.Context, d governed, value string) (uint64, error) {
	if moment, ok := text.Time(value); ok && time.Until(moment) > time.Minute {
		return 0, usageError("--as-of is when the export began, and %s is in the future", text.Quote(value))
	}
	sequence, err := sequenceOf(ctx, d, "--as-of", value)
	if err != nil {
		return 0, err
	}
	log, err := d.Log.State(ctx)
	if err == nil && sequence > log.Last {
		err = usageError("--as-of is %d, and the log ends at sequence %d", sequence, log.Last)
	}
	return sequence, err
}

func tooDrastic(r reconcile.Result, maxDeletes *uint) error {
	switch {
	case maxDeletes != nil && uint(r.Remove) > *maxDeletes:
		return fmt.Errorf("it would revoke %s, which is more than --max-deletes", text.Count(r.Remove, "tuple"))
	case maxDeletes == nil && r.Remove > r.Tuples/10:
		return fmt.Errorf("it would revoke %d of %s, which is more than a tenth; is the export whole? If so, pass --max-deletes %[1]d", r.Remove, text.Count(r.Tuples, "tuple"))
	case maxDeletes == nil && r.NoneCovered:
		return fmt.Errorf("the export names no relation, not even %s; has it lost a column? If it only lists what exists, pass --max-deletes", strings.Join(r.Uncovered, " or "))
	}
	return nil
}

func (a *app) showDifferences(r reconcile.Result) {
	if len(r.Uncovered) > 0 && !r.NoneCovered {
		a.say("The export says nothing of %s, so those tuples stay.", strings.Join(r.Uncovered, ", "))
	}
	if a.json {
		return
	}
	for _, difference := range r.Differences {
		a.print("%-9s  %s", difference.Kind, difference.ID)
		for _, line := range difference.Lines() {
			a.print("    %s", line)
		}
	}
	if more := r.Missing + r.Different + r.LeftOver - len(r.Differences); more > 0 {
		a.print("and %d more", more)
	}
}

func describeReconcile(r reconcile.Result, are string) string {
	description := fmt.Sprintf("Compared %d as of sequence %d: %d missing, %d different, %d left over", r.Listed, r.AsOf, r.Missing, r.Different, r.LeftOver)
	if r.LeftAlone > 0 {
		description += fmt.Sprintf(", %d changed since and left alone", r.LeftAlone)
	}
	if r.Clean() {
		return description + "."
	}
	return description + fmt.Sprintf(". Tuples that %s added: %d; removed: %d.", are, r.Add, r.Remove)
}
