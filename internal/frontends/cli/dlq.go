package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/frontends/config"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
)

func (a *app) dlqCommand() *cobra.Command {
	return group("dlq", "List, inspect, retry and drop dead letters", a.dlqListCommand(), a.dlqShowCommand(), a.dlqRetryCommand(), a.dlqDropCommand())
}

// selection is which dead letters a command means.
type selection struct {
	filter               deadletter.Filter
	olderThan, newerThan config.Age
	all                  bool
}

func newSelection(command *cobra.Command) *selection {
	s, flags := &selection{}, command.Flags()
	flags.StringVar(&s.filter.Reason, "reason", "", "only those with this `reason`")
	flags.StringVar(&s.filter.Resource, "resource", "", "only those about this `ID`")
	flags.StringVar(&s.filter.Type, "type", "", "only those about this `type`, or this prefix if the policy had no type for it")
	flags.Var(&s.olderThan, "older-than", "only those logged longer ago than this, such as 7d")
	flags.Var(&s.newerThan, "newer-than", "only those logged more recently than this, such as 2h")
	flags.BoolVar(&s.all, "all", false, "every dead letter")
	return s
}

func (s *selection) parse(args []string) error {
	for _, arg := range args {
		sequence, err := strconv.ParseUint(arg, 10, 64)
		if err != nil {
			return usageError("%s is not a log sequence", text.Quote(arg))
		}
		s.filter.Sequences = append(s.filter.Sequences, sequence)
	}
	slices.Sort(s.filter.Sequences)
	if s.olderThan > 0 {
		s.filter.Before = time.Now().Add(-time.Duration(s.olderThan))
	}
	if s.newerThan > 0 {
		s.filter.After = time.Now().Add(-time.Duration(s.newerThan))
	}
	f := s.filter
	if reasons := deadletter.Reasons(); f.Reason != "" && !slices.Contains(reasons, f.Reason) {
		return usageError("unknown reason %s; the reasons are %s", text.Quote(f.Reason), strings.Join(reasons, ", "))
	}
	if !s.all && len(args) == 0 && f.Reason+f.Resource+f.Type == "" && s.olderThan+s.newerThan == 0 {
		return usageError("name sequences, give a filter, or pass --all")
	}
	return nil
}

// selectLetters opens the deployment, and returns the dead letters that are meant.
func (a *app) selectLetters(ctx context.Context, s *selection, args []string, readOnly bool) (*deployment.Deployment, []deadletter.Letter, error) {
	if err := s.parse(args); err != nil {
		return nil, nil, err
	}
	d, err := a.openExisting(ctx, readOnly)
	if err != nil {
		return nil, nil, err
	}
	for _, sequence := range s.filter.Sequences {
		switch letter, err := d.Letters.Letter(ctx, sequence); {
		case err != nil:
			return nil, nil, err
		case letter.State == deadletter.Resolved, letter.State == deadletter.Dropped:
			return nil, nil, fmt.Errorf("sequence %d is no longer a dead letter: it was %s", sequence, letter.State)
		case letter.State != deadletter.Dead:
			return nil, nil, fmt.Errorf("sequence %d is not a dead letter", sequence)
		}
	}
	letters, err := d.Letters.List(ctx, s.filter)
	return d, letters, err
}

type reasonCount struct {
	Reason string `json:"reason"`
	Count  int    `json:"count"`
}

func summarize(letters []deadletter.Letter) []reasonCount {
	counts := map[string]int{}
	for _, letter := range letters {
		counts[string(letter.Reason)]++
	}
	summary := []reasonCount{}
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		summary = append(summary, reasonCount{reason, counts[reason]})
	}
	return summary
}

func describeLetters(letters []deadletter.Letter) string {
	var parts []string
	for _, row := range summarize(letters) {
		parts = append(parts, fmt.Sprintf("%d %s", row.Count, row.Reason))
	}
	description := strings.TrimSuffix(count(len(letters), "dead letter")+": "+strings.Join(parts, ", "), ": ")
	var revoking []string
	for _, letter := range letters {
		if letter.Revoking() {
			revoking = append(revoking, deadletter.Key(letter.Sequence))
		}
	}
	const shown = 10
	if len(revoking) > shown {
		revoking = append(revoking[:shown], fmt.Sprintf("and %d more", len(revoking)-shown))
	}
	if len(revoking) > 0 {
		description += "; access is left standing by " + strings.Join(revoking, ", ")
	}
	return description
}

func (a *app) dlqListCommand() *cobra.Command {
	command := a.reporting(&cobra.Command{
		Use:     "list [SEQUENCE]...",
		Short:   "List dead letters, with a summary by reason",
		Example: "  relsync dlq list\n  relsync dlq list --reason unknown_prefix --newer-than 2h --json\n  relsync dlq list --summary",
	})
	selected := newSelection(command)
	onlySummary := command.Flags().Bool("summary", false, "print only the count for each reason")
	command.RunE = func(command *cobra.Command, args []string) error {
		selected.all = true
		_, letters, err := a.selectLetters(command.Context(), selected, args, true)
		if err != nil {
			return err
		}
		if *onlySummary {
			a.report(summarize(letters), func() { a.print("%s", describeLetters(letters)) })
			return nil
		}
		a.report(letters, func() {
			rows := [][]string{{"SEQUENCE", "TIME", "REASON", "RESOURCE", "ERROR"}}
			for _, l := range letters {
				rows = append(rows, []string{fmt.Sprint(l.Sequence), l.Time.Format(time.RFC3339), string(l.Reason), fmt.Sprintf("%.60s", l.Resource), l.Error})
			}
			if len(letters) > 0 {
				a.table(rows)
			}
			a.print("%s", describeLetters(letters))
		})
		return nil
	}
	return command
}

func (a *app) table(rows [][]string) {
	table := tabwriter.NewWriter(a.stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = text.Printable(row[i])
		}
		_, _ = fmt.Fprintln(table, strings.TrimRight(strings.Join(row, "\t"), "\t"))
	}
	_ = table.Flush()
}
