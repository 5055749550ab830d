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
)

func (a *app) dlqCommand() *cobra.Command {
	return group("dlq", "List, inspect, retry and drop dead letters", a.dlqCausesCommand(), a.dlqListCommand(), a.dlqShowCommand(), a.dlqRetryCommand(), a.dlqDropCommand())
}

// selection is which dead letters a command means.
type selection struct {
	triage.Filter
	olderThan, newerThan []string
	all                  bool
	// anyState lets a sequence name a letter that has been dealt with.
	anyState bool
}

func (a *app) newSelection(command *cobra.Command) *selection {
	s, flags := &selection{}, command.Flags()
	for _, f := range []struct {
		into        *[]string
		name, usage string
		of          func(*triage.Letter) string
	}{
		{&s.Causes, "cause", "with this `cause`, from relsync dlq causes", func(l *triage.Letter) string { return l.Kind.ID + "\t" + l.Kind.Shape }},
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
func (a *app) selectLetters(ctx context.Context, s *selection, args []string, readOnly bool) (desk triage.Desk, _ []*triage.Letter, err error) {
	if err := s.parse(args); err != nil {
		return desk, nil, err
	}
	if desk.Stores, err = a.openExisting(ctx, readOnly); err != nil {
		return desk, nil, err
	}
	desk.Index = new(triage.Index)
	selected, err := desk.Select(ctx, s.Filter, s.anyState)
	for _, hint := range selected.Hints {
		a.warn(hint)
	}
	return desk, selected.Letters, err
}

// withFiles gives a desk the command's own policy, and says if the log's is another.
func (a *app) withFiles(ctx context.Context, desk *triage.Desk) (err error) {
	desk.Files, err = a.ownFiles()
	newest, _ := desk.Stores.Policies.Newest(ctx) // the rehearsal reports what is wrong
	a.warn(inforce.Notice(desk.Files, newest))
	return err
}
