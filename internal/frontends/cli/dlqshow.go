package cli

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

func (a *app) dlqShowCommand() *cobra.Command {
	command := a.reporting(&cobra.Command{
		Use:     "show [SEQUENCE]...",
		Short:   "Show a dead letter's message, what to do about it, and what a retry would do",
		Long:    "Show dead letters in full, also after a drop or a retry. With --json, one sequence gives an object, and anything else an array.",
		Example: "  relsync dlq show 11\n  relsync dlq show --resource loadbal-stray --json",
	})
	selected := a.newSelection(command)
	command.Flags().BoolVar(&selected.Dropped, "dropped", false, "those that were dropped, in place of the dead")
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		selected.lookup = triage.AnyState
		d, letters, err := a.selectLetters(command.Context(), selected, args, true)
		if err != nil {
			return err
		}
		inspector, _ := a.inspector(command.Context(), d) // a message is worth showing whatever is wrong with the files
		shown, err := inspector.Show(command.Context(), letters)
		if err != nil {
			return err
		}
		plain := func() {
			for _, letter := range shown {
				a.printLetter(letter)
			}
		}
		if len(args) == 1 && len(shown) == 1 {
			a.report(shown[0], plain)
		} else {
			a.report(shown, plain)
		}
		return nil
	}
	return command
}

func (a *app) printLetter(l triage.Details) {
	rows := [][]string{
		{"Sequence", deadletter.Key(l.Sequence)}, {"State", string(l.State)}, {"Logged", l.Time.Format(time.RFC3339)}, {"Source", l.Source}, {"Event type", l.EventType},
		{"Resource", l.Resource}, {"Reason", string(l.Reason)}, {"Error", l.Error}, {"Attempts", strconv.Itoa(l.Attempts)},
		{map[bool]string{false: "Retried by", true: "Dropped by"}[l.State == deadletter.Dropped], l.By}, {"Note", l.Note},
	}
	for _, access := range triage.UnrevokedAccess(l.Letter) {
		rows = append(rows, []string{map[bool]string{false: "Left", true: "Leaves"}[l.Preview != nil], access})
	}
	if l.Preview != nil {
		rows = append(rows, []string{"What to do", l.Advice}, []string{"A retry now", l.Preview.String()})
		for _, line := range l.Preview.Lines() {
			rows = append(rows, []string{" ", line})
		}
	}
	rows = append(rows, []string{"Subject", l.Subject})
	for _, name := range slices.Sorted(maps.Keys(l.Headers)) {
		rows = append(rows, []string{"Header", name + ": " + strings.Join(l.Headers[name], ", ")})
	}
	if l.Subject == "" {
		l.Payload = "(the log no longer holds the message)"
	}
	a.table(append(slices.DeleteFunc(rows, func(row []string) bool { return row[1] == "" }), []string{"Payload", l.Payload}))
	a.print("")
}
