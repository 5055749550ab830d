package cli

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/deadletter"
	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/policy"
)

// shownLetter is a dead letter with its message.
type shownLetter struct {
	deadletter.Letter
	Advice string `json:"advice"`
	// InLog is false if the message has been removed from the log.
	InLog   bool        `json:"in_log"`
	Subject string      `json:"subject"`
	Headers nats.Header `json:"headers"`
	// Payload is the payload as text, and PayloadBase64 its bytes if it is not UTF-8.
	Payload       string `json:"payload"`
	PayloadBase64 []byte `json:"payload_base64,omitempty"`
	// Now is what a retry would do under the policy that this command has.
	Now *retryResult `json:"now,omitempty"`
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
		var p *policy.Policy
		if len(a.config.Policy) > 0 {
			if p, err = a.loadPolicy(); err != nil {
				return err
			}
		}
		d, letters, err := a.selectLetters(command.Context(), selected, args, p)
		if err != nil {
			return err
		}
		shown := make([]shownLetter, len(letters))
		for i, letter := range letters {
			if shown[i], err = showLetter(command.Context(), d, letter); err != nil {
				return err
			}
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

func showLetter(ctx context.Context, d *deployment.Deployment, letter deadletter.Letter) (shownLetter, error) {
	message, err := d.Log.At(ctx, letter.Sequence)
	if err != nil {
		return shownLetter{}, err
	}
	shown := shownLetter{
		Letter: letter, Advice: deadletter.Advice(letter.Reason), InLog: message.Sequence != 0,
		Subject: message.Subject, Headers: nats.Header{}, Payload: string(message.Data),
	}
	if maps.Copy(shown.Headers, message.Header); !utf8.Valid(message.Data) {
		shown.PayloadBase64 = message.Data
	}
	if d.Policy == nil {
		return shown, nil
	}
	results, err := rehearseRetries(ctx, d, []deadletter.Letter{letter})
	if err != nil {
		// The message is worth showing during an outage too.
		results = []retryResult{{Sequence: letter.Sequence, Outcome: "unknown", Detail: err.Error()}}
	}
	shown.Now = &results[0]
	return shown, nil
}

func (a *app) printLetter(l shownLetter) {
	rows := [][]string{
		{"Sequence", deadletter.Key(l.Sequence)}, {"Logged", l.Time.Format(time.RFC3339)}, {"Resource", l.Resource},
		{"Reason", string(l.Reason)}, {"Error", l.Error}, {"Attempts", strconv.Itoa(l.Attempts)}, {"What to do", l.Advice},
	}
	if l.Now == nil {
		rows = append(rows, []string{"A retry now", "pass --policy to see"})
	} else {
		rows = append(rows, []string{"A retry now", l.Now.String()})
		for _, line := range l.Now.lines() {
			rows = append(rows, []string{" ", line})
		}
	}
	rows = append(rows, []string{"Subject", l.Subject})
	for _, name := range slices.Sorted(maps.Keys(l.Headers)) {
		rows = append(rows, []string{"Header", name + ": " + strings.Join(l.Headers[name], ", ")})
	}
	if !l.InLog {
		l.Payload = "(the log no longer holds the message)"
	}
	a.table(append(rows, []string{"Payload", l.Payload}))
	a.print("")
}
