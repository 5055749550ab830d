package cli

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/triage"
)

// listing makes a command that shows some dead letters, or all.
func (a *app) listing(command *cobra.Command, show func([]*triage.Letter)) *cobra.Command {
	selected := a.newSelection(command)
	command.Flags().BoolVar(&selected.Dropped, "dropped", false, "those that were dropped, in place of the dead")
	command.RunE = func(command *cobra.Command, args []string) error {
		selected.all = true
		_, letters, err := a.selectLetters(command.Context(), selected, args, true)
		if err == nil {
			show(letters)
		}
		return err
	}
	return a.reporting(command)
}

func (a *app) dlqCausesCommand() *cobra.Command {
	return a.listing(&cobra.Command{
		Use:     "causes [SEQUENCE]...",
		Short:   "Group dead letters by cause, those that leave access standing first",
		Example: "  relsync dlq causes\n  relsync dlq causes --from billing --event-type 'invoice.*' --json",
	}, func(letters []*triage.Letter) {
		a.report(triage.GroupByCause(letters), func() { a.printCauses(letters) })
	})
}

func (a *app) printCauses(letters []*triage.Letter) {
	for _, c := range triage.GroupByCause(letters) {
		a.print("%d × %s: %s from %s", c.Count, c.Reason, cmp.Or(c.EventType, "no event type"), cmp.Or(c.Source, "an unknown source"))
		rows := [][]string{{"", "Error", c.Shape}}
		if c.Revoking > 0 {
			rows = append(rows, []string{"", "ACCESS", "is left standing by " + text.Count(c.Revoking, "letter")})
		}
		a.table(append(rows,
			[]string{"", "Seen", fmt.Sprintf("first %s (%d), last %s (%d)", c.FirstSeen.Format(time.RFC3339), c.First, c.LastSeen.Format(time.RFC3339), c.Last)},
			[]string{"", "What to do", c.Advice}, []string{"", "Select", "--cause " + c.ID}))
		a.print("")
	}
	a.print("%s", triage.Describe(letters))
}

func (a *app) dlqListCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "list [SEQUENCE]...",
		Short:   "List dead letters",
		Example: "  relsync dlq list\n  relsync dlq list --reason unknown_prefix --newer-than 2h --json\n  relsync dlq list --summary",
	}
	onlySummary := command.Flags().Bool("summary", false, "print only the causes, and the count for each reason")
	return a.listing(command, func(letters []*triage.Letter) {
		if *onlySummary {
			a.report(triage.CountByReason(triage.GroupByCause(letters)), func() { a.printCauses(letters) })
			return
		}
		a.report(letters, func() {
			rows := [][]string{{"SEQUENCE", "TIME", "REASON", "SOURCE", "EVENT TYPE", "RESOURCE", "ERROR"}}
			for _, l := range letters {
				rows = append(rows, []string{fmt.Sprint(l.Sequence), l.Time.Format(time.RFC3339), string(l.Reason), text.Cut(l.Source, 60), text.Cut(l.EventType, 60), text.Cut(l.Resource, 60), l.Error})
			}
			if len(letters) > 0 {
				a.table(rows)
			}
			a.print("%s", triage.Describe(letters))
		})
	})
}
