package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
)

// shownLetter is a dead letter with its message.
type shownLetter struct {
	deadletter.Letter
	Advice string `json:"advice"`
	// InLog is false if the message has been removed from the log. The letter has a copy all the same.
	InLog   bool        `json:"in_log"`
	Subject string      `json:"subject"`
	Headers nats.Header `json:"headers"`
	// Payload is the payload as text, and PayloadBase64 its bytes if it is not UTF-8.
	Payload       string `json:"payload"`
	PayloadBase64 []byte `json:"payload_base64,omitempty"`
	// Now is what a retry would do under the log's policy.
	Now *triage.Result `json:"now,omitempty"`
}

func (a *app) dlqShowCommand() *cobra.Command {
	command := a.reporting(&cobra.Command{
		Use:     "show [SEQUENCE]...",
		Short:   "Show a dead letter's message, what to do about it, and what a retry would do",
		Long:    "Show dead letters in full. With --json, one sequence gives an object, and anything else an array.",
		Example: "  relsync dlq show 11\n  relsync dlq show --resource loadbal-stray --json",
	})
	selected := newSelection(command)
	command.RunE = func(command *cobra.Command, args []string) (err error) {
		d, letters, err := a.selectLetters(command.Context(), selected, args, true)
		if err != nil {
			return err
		}
		shown, err := a.showLetters(command.Context(), d, letters)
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

func (a *app) showLetters(ctx context.Context, d *deployment.Deployment, letters []deadletter.Letter) ([]shownLetter, error) {
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	shown := make([]shownLetter, len(letters))
	results, unknown := a.rehearse(ctx, d, letters)
	for i, letter := range letters {
		message, err := d.Log.At(ctx, letter.Sequence)
		shown[i] = shownLetter{Letter: letter, Advice: deadletter.Advice(letter.Reason), InLog: message.Sequence != 0, Headers: nats.Header{}}
		if err == nil && message.Sequence == 0 {
			message, err = fold.Message(d.Ledger.Edit(ctx, checkpoint.Revision), letter)
		}
		if err != nil {
			return nil, err
		}
		shown[i].Subject, shown[i].Payload = message.Subject, string(message.Data)
		if maps.Copy(shown[i].Headers, message.Header); !utf8.Valid(message.Data) {
			shown[i].PayloadBase64 = message.Data
		}
		// The message is worth showing during an outage too.
		if shown[i].Now = (&triage.Result{Sequence: letter.Sequence, Outcome: "unknown", Detail: fmt.Sprint(unknown)}); unknown == nil {
			shown[i].Now = &results[i]
		}
	}
	return shown, nil
}

func (a *app) printLetter(l shownLetter) {
	rows := [][]string{
		{"Sequence", deadletter.Key(l.Sequence)}, {"Logged", l.Time.Format(time.RFC3339)}, {"Resource", l.Resource},
		{"Reason", string(l.Reason)}, {"Error", l.Error}, {"Attempts", strconv.Itoa(l.Attempts)}, {"What to do", l.Advice},
	}
	for _, tuple := range l.Revokes {
		rows = append(rows, []string{"Leaves", tuple})
	}
	if l.Omitted > 0 {
		rows = append(rows, []string{"Leaves", count(l.Omitted, "more tuple")})
	} else if l.Blind {
		rows = append(rows, []string{"Leaves", "whatever it meant to revoke, which cannot be read"})
	}
	rows = append(rows, []string{"A retry now", l.Now.String()})
	for _, line := range changeLines(l.Now.TupleChanges) {
		rows = append(rows, []string{" ", line})
	}
	rows = append(rows, []string{"Subject", l.Subject})
	for _, name := range slices.Sorted(maps.Keys(l.Headers)) {
		rows = append(rows, []string{"Header", name + ": " + strings.Join(l.Headers[name], ", ")})
	}
	if l.Subject == "" {
		l.Payload = "(the log no longer holds the message)"
	}
	a.table(append(rows, []string{"Payload", l.Payload}))
	a.print("")
}
