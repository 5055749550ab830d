package cli

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/operations/audit"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/operations/wholestate/compare"
	"github.com/relsync/relsync/internal/operations/wholestate/load"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

// replayOptions starts a progress bar, which done ends.
func (a *app) replayOptions(d governed) (_ wholestate.Options, done func()) {
	progress, done := a.progress()
	return wholestate.Options{Progress: progress, Files: d.files}, done
}

func (a *app) replayCommand() *cobra.Command {
	var dryRun, prune bool
	var until string
	command := a.destructive(a.reporting(&cobra.Command{
		Use:   "replay",
		Short: "Apply today's policy to the old events",
		Long: `Judge the log's events again under today's policy, and make SpiceDB and the ledger
the result. An event that once applied keeps every part that the policy can still hold.
It lists the access that it would add and the events that would become dead letters,
asks, and writes only the difference, deletes first. It is safe beside running workers,
and can be run again if it is interrupted.`,
		Example: "  relsync replay --dry-run\n  relsync replay --yes\n  relsync replay --dry-run --until 2026-01-05T10:00:00Z",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if until != "" && (!dryRun || prune) {
				return usageError("--until is for an audit: it needs --dry-run, and takes no --prune")
			}
			d, err := a.openGoverned(command.Context(), dryRun)
			if err != nil {
				return invalidIsNegative(err)
			}
			if until != "" {
				return a.showSince(command.Context(), d, until)
			}
			return a.replay(command.Context(), d, dryRun, prune)
		},
	}))
	flags := command.Flags()
	flags.BoolVar(&dryRun, "dry-run", false, "only show what would change")
	flags.BoolVar(&prune, "prune", false, "also remove foreign tuples in this namespace, and those of retired types and relations")
	flags.StringVar(&until, "until", "", "show how the tuples at this `TIME|SEQUENCE` differed from now")
	return command
}

func describeReplay(r replay.Result, planned bool) string {
	format := "Replayed up to sequence %d: added %s, removed %d, resolved %s, made %d, left %s alone."
	if planned {
		format = "A replay up to sequence %d would add %s, remove %d, resolve %s, make %d, and leave %s alone."
	}
	return fmt.Sprintf(format, r.Sequence, text.Count(r.Add, "tuple"), r.Remove, text.Count(r.Resolved, "dead letter"), r.Rejected, text.Count(r.Foreign, "foreign tuple"))
}

func (a *app) replay(ctx context.Context, d governed, dryRun, prune bool) error {
	request := replay.Request{Remap: d.policy, Loss: load.AcceptLoss, By: "replay by " + operator()}
	if prune {
		request.Scope = compare.AllTuples
		request.LiftsOnlyListedBans = !a.yes
	}
	otherFiles := d.files != nil && d.files.Digest != d.policy.Digest
	if otherFiles = otherFiles && !d.policy.Applied; otherFiles {
		request.Remap = d.files
		a.say("warning: the policy files (%s) differ from the policy in the log (%s), and a replay puts them in its place", d.files.Digest, d.policy.Digest)
	} else {
		a.warn(inforce.Notice(d.files, d.policy))
	}
	var done func()
	request.Options, done = a.replayOptions(d)
	defer done()
	plan, err := replay.Prepare(ctx, d.Deployment, request)
	if done(); err != nil {
		return err
	}
	defer plan.Close()
	a.warnOfReplay(plan)
	r := plan.Result
	unreached, err := audit.DescribeUnreached(ctx, d.Policies.Store, r.From)
	if err != nil {
		return err
	}
	a.warn(unreached)
	switch {
	case dryRun && !a.json:
		err = cmp.Or(plan.Drift.Extra.Lines(func(tuple string) { a.print("- %s", text.Printable(tuple)) }),
			plan.Drift.Missing.Lines(func(tuple string) { a.print("+ %s", tuple) }))
		a.showNewLetters(r, a.print)
		a.showWidening(r.Widening)
		a.showWidenedPermissions(r.Permissions)
	case dryRun:
	case changesAccess(plan), acceptsLoss(plan), unreached != "", otherFiles:
		const shown = 50
		for _, line := range (wholestate.TupleChanges{Added: r.Added[:min(shown, len(r.Added))], Removed: r.Removed[:min(shown, len(r.Removed))]}).Lines() {
			a.say("%s", line)
		}
		if a.showNewLetters(r, a.say); max(r.Add, r.Remove) > shown {
			a.say("--dry-run lists the rest.")
		}
		a.showWidening(r.Widening)
		a.showWidenedPermissions(r.Permissions)
		a.say("%s", describeReplay(r, true))
		err = a.confirm(ctx, "Go on?")
	}
	if err == nil && !dryRun {
		err = plan.Write(ctx)
		done()
		a.showIfChanged(r.Widening, plan.Result.Widening)
	}
	if err == nil && !dryRun {
		err = audit.NoteReplayed(ctx, d.Policies.Store)
	}
	if done(); err == nil {
		a.report(plan.Result, func() { a.print("%s", describeReplay(plan.Result, dryRun)) })
	}
	return err
}

func changesAccess(plan *replay.Plan) bool {
	return !plan.Drift.Clean() || plan.Result.Rejected > 0 || len(plan.Result.Permissions) > 0
}

func acceptsLoss(plan *replay.Plan) bool { return plan.Recreated() || plan.Lost() != "" }

func (a *app) showNewLetters(r replay.Result, show func(string, ...any)) {
	for _, letter := range r.NewDeadLetters {
		show("event %d about %s would become a dead letter (%s): %s", letter.Sequence, letter.Resource, letter.Reason, letter.Error)
	}
}

func (a *app) warnOfReplay(plan *replay.Plan) {
	if plan.Recreated() {
		a.say("warning: this is not the log that SpiceDB has applied. What it grants, and lost events revoked, comes back. Tuples that it knows nothing of become foreign; adopt them with relsync import")
	}
	if plan.Lost() != "" {
		a.say("warning: %s. What they revoked may come back, and tuples that the rest cannot account for are left alone", plan.Lost())
	}
	if from := plan.Result.From; from > 1 {
		a.say("warning: the log has been trimmed or has lost messages, so a changed mapping reaches back only to sequence %d", from)
	}
	if n := plan.Result.Retired; n > 0 {
		a.say("The policy has no room for %s of a retired type or relation; --prune removes them.", text.Count(n, "tuple"))
	}
}

func (a *app) showSince(ctx context.Context, d governed, until string) error {
	a.warn(inforce.Notice(d.files, d.policy))
	sequence, err := sequenceOf(ctx, d, "--until", until)
	if err != nil {
		return err
	}
	options, done := a.replayOptions(d)
	since, err := replay.Until(ctx, d.Deployment, sequence, options)
	if done(); err != nil {
		return err
	}
	a.report(since, func() {
		a.list((wholestate.TupleChanges{Added: since.OnlyThen, Removed: since.OnlyNow}).Lines())
		a.print("Since sequence %d: %s gone (+), and %d come (-).", since.Sequence, text.Count(since.Add, "tuple"), since.Remove)
	})
	return nil
}

// sequenceOf reads a flag that takes a sequence, or a time at which that was the log's last.
func sequenceOf(ctx context.Context, d governed, flag, value string) (uint64, error) {
	if sequence, err := strconv.ParseUint(value, 10, 64); err == nil {
		return sequence, nil
	}
	moment, ok := text.Time(strings.TrimSpace(value))
	if !ok {
		return 0, usageError("%s takes a sequence, or a time such as 2026-01-05T10:00:00Z, not %s", flag, text.Quote(value))
	}
	sequence, err := d.Log.SequenceAt(ctx, moment)
	if err != nil {
		return 0, err
	}
	// Before its first message a trimmed log cannot tell one time from another.
	if log, err := d.Log.State(ctx); err != nil || sequence > 0 && sequence < log.First && moment.UnixNano() < newestTrimmed(ctx, d, sequence) {
		return 0, cmp.Or(err, fmt.Errorf("the log has been trimmed, so it reaches back only to sequence %d, which came after that time", log.First))
	}
	return sequence, nil
}

// newestTrimmed returns when the log received a message that it no longer has, if a snapshot at that sequence tells.
func newestTrimmed(ctx context.Context, d governed, sequence uint64) int64 {
	snapshots, _ := d.Snapshots.Own(ctx)
	if i := slices.IndexFunc(snapshots, func(s snapshot.Info) bool { return s.Sequence == sequence }); i >= 0 && snapshots[i].Time > 0 {
		return snapshots[i].Time
	}
	return math.MaxInt64
}
