package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/decisions/inforce"
	"github.com/relsync/relsync/internal/frontends/config"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
)

func (a *app) dlqCommand() *cobra.Command {
	return group("dlq", "List, inspect, retry and drop dead letters", a.dlqCausesCommand(), a.dlqListCommand(), a.dlqShowCommand(), a.dlqRetryCommand(), a.dlqDropCommand())
}

// selection is which dead letters a command means.
type selection struct {
	triage.Filter
	olderThan, newerThan []string
	all                  bool
	lookup               triage.Lookup
}

func (a *app) newSelection(command *cobra.Command) *selection {
	s, flags := &selection{}, command.Flags()
	for _, f := range []struct {
		into        *[]string
		name, usage string
		of          func(*triage.Letter) string
	}{
		{&s.Causes, "cause", "with this `cause`, from relsync dlq causes", func(l *triage.Letter) string { return l.Cause.ID + "\t" + l.Cause.Shape }},
		{&s.Reasons, "reason", "with this `reason`", nil},
		{&s.Sources, "from", "from this `source`, in which * is any text", func(l *triage.Letter) string { return l.Source }},
		{&s.EventTypes, "event-type", "with this event `type`, in which * is any text", func(l *triage.Letter) string { return l.EventType }},
		{&s.Resources, "resource", "about this `ID`", func(l *triage.Letter) string { return l.Resource }},
		{&s.Types, "type", "about this `type`, or this prefix if the policy had no type for it", func(l *triage.Letter) string { return l.Type }},
		{&s.olderThan, "older-than", "logged longer ago than this `age`, such as 7d", nil},
		{&s.newerThan, "newer-than", "logged more recently than this `age`, such as 2h", nil},
	} {
		if flags.StringArrayVar(f.into, f.name, nil, "only those "+f.usage); f.of != nil {
			_ = command.RegisterFlagCompletionFunc(f.name, a.completeLetters(f.of))
		}
	}
	flags.BoolVar(&s.all, "all", false, "every dead letter")
	_ = command.RegisterFlagCompletionFunc("reason", cobra.FixedCompletions(deadletter.Reasons(), cobra.ShellCompDirectiveNoFileComp))
	command.ValidArgsFunction = a.completeLetters(func(l *triage.Letter) string { return fmt.Sprintf("%d\t%s %s", l.Sequence, l.Reason, l.Resource) })
	command.Long = cmp.Or(command.Long, command.Short+".") + "\n\nA filter that is repeated means any of its values."
	return s
}

func (s *selection) parse(args []string) (err error) {
	for _, arg := range args {
		sequence, err := strconv.ParseUint(arg, 10, 64)
		if err != nil {
			return usageError("%s is not a log sequence", text.Quote(arg))
		}
		s.Sequences = append(s.Sequences, sequence)
	}
	if s.Before, err = ago("--older-than", s.olderThan, slices.Min); err != nil {
		return err
	} else if s.After, err = ago("--newer-than", s.newerThan, slices.Max); err != nil {
		return err
	}
	// An empty value, as from a variable that is not set, must not pass for a filter.
	for _, values := range []*[]string{&s.Reasons, &s.Resources, &s.Types} {
		*values = slices.DeleteFunc(*values, func(value string) bool { return value == "" })
	}
	for _, reason := range s.Reasons {
		if reasons := deadletter.Reasons(); !slices.Contains(reasons, reason) {
			return usageError("unknown reason %s%s; the reasons are %s", text.Quote(reason), strings.TrimSuffix(text.Hint(reason, reasons), "?"), strings.Join(reasons, ", "))
		}
	}
	if !s.all && !s.Dropped && s.IsEmpty() {
		return usageError("name sequences, give a filter, or pass --all")
	}
	return nil
}

// ago returns the time for the widest of some ages, or none.
func ago(flag string, values []string, widest func([]config.Age) config.Age) (time.Time, error) {
	ages := make([]config.Age, len(values))
	for i, value := range values {
		if err := ages[i].Set(value); err != nil {
			return time.Time{}, usageError("%s %s: %v", flag, text.Quote(value), err)
		}
	}
	if len(ages) == 0 || widest(ages) == 0 {
		return time.Time{}, nil
	}
	return time.Now().Add(-time.Duration(widest(ages))), nil
}

// selectLetters opens the deployment, and returns the dead letters that are meant.
func (a *app) selectLetters(
	ctx context.Context, s *selection, args []string, readOnly bool,
) (*deployment.Deployment, []*triage.Letter, error) {
	if err := s.parse(args); err != nil {
		return nil, nil, err
	}
	d, err := a.openExisting(ctx, readOnly)
	if err != nil {
		return nil, nil, err
	}
	var index triage.Index
	selected, err := index.Select(ctx, d.Letters, s.Filter, s.lookup)
	for _, hint := range selected.Hints {
		a.warn(hint)
	}
	return d, selected.Letters, err
}

// inspector has the command's own policy to fall back on, and warns if the log's is another. An
// error is about the policy's files, and the inspector then works without them.
func (a *app) inspector(ctx context.Context, d *deployment.Deployment) (triage.Inspector, error) {
	files, err := a.ownFiles()
	newest, _ := d.Policies.Newest(ctx) // The preview reports what is wrong.
	a.warn(inforce.Notice(files, newest))
	return triage.NewInspector(d, files), err
}
