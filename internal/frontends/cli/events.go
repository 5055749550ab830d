package cli

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
)

func (a *app) readEvents(path string) (name string, file []eventfile.Event, err error) {
	if name, file, err = eventfile.Read(path, a.stdin); err == nil && len(file) == 0 {
		a.say("warning: %s holds no events", name)
	}
	return name, file, err
}

func subjectFlag(command *cobra.Command, into *string) {
	command.Flags().StringVar(into, "nats-subject", "", "`subject` that mappings see the events arrive on")
}

// publication is the answer of relsync publish.
type publication struct {
	Published int    `json:"published"`
	First     uint64 `json:"first"`
	Last      uint64 `json:"last"`
	// The rest is known after a wait.
	ZedToken    string              `json:"zedtoken,omitempty"`
	DeadLetters []deadletter.Letter `json:"dead_letters,omitzero"`

	broken bool
}

func (p publication) rejected() bool { return p.broken || len(p.DeadLetters) > 0 }

func (a *app) publishCommand() *cobra.Command {
	var wait bool
	var timeout *time.Duration
	command := a.reporting(&cobra.Command{
		Use:     "publish FILE|-",
		Short:   "Append events to the log",
		Long:    "Append events to the log. The file holds JSON lines, one object, or an array.",
		Example: "  relsync publish events.jsonl --wait\n  cat event.json | relsync publish -",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			name, file, err := a.readEvents(args[0])
			if err != nil {
				return err
			}
			d, err := a.open(command.Context())
			if err != nil {
				return err
			}
			result, err := a.publish(command.Context(), d, name, file, wait, *timeout)
			if err != nil {
				return err
			}
			a.report(result, func() { a.print("%s", result.summary(wait)) })
			return negativeIf(result.rejected())
		},
	})
	command.Flags().BoolVar(&wait, "wait", false, "return once the events are applied")
	timeout = timeoutFlag(command)
	subjectFlag(command, &a.subject)
	return command
}

func (p publication) summary(waited bool) string {
	summary := "Published " + text.Count(p.Published, "event")
	if p.Published > 0 {
		summary += fmt.Sprintf(", up to sequence %d", p.Last)
	}
	if waited {
		summary += fmt.Sprintf("; all processed, %s", text.Count(len(p.DeadLetters), "dead letter"))
	}
	return summary + "."
}

func (a *app) publish(ctx context.Context, d *deployment.Deployment, name string, file []eventfile.Event, wait bool, timeout time.Duration) (result publication, err error) {
	messages := make([]*nats.Msg, len(file))
	for i, event := range file {
		messages[i] = d.Log.EventMessage(a.subject, event.Payload)
		if size, limit := messages[i].Size()-len(messages[i].Subject), d.Log.JS.Conn().MaxPayload(); int64(size) > limit {
			return result, fmt.Errorf("%s:%d: the event has %d bytes and NATS's limit is %d; nothing was published", name, event.Line, size, limit)
		}
		if event.Broken && !wait {
			a.say("%s:%d: the line is not JSON, and becomes a dead letter", name, event.Line)
		}
		result.broken = result.broken || event.Broken
	}
	sequences, err := d.Log.Append(ctx, messages...)
	if err != nil {
		return result, fmt.Errorf("%s:%d: %w; the %s before it were published", name, file[len(sequences)].Line, err, text.Count(len(sequences), "event"))
	}
	if result.Published = len(sequences); result.Published == 0 {
		return result, nil
	}
	if result.First, result.Last = sequences[0], sequences[len(sequences)-1]; !wait {
		return result, nil
	}
	receipt, err := a.await(ctx, d, result.Last, timeout)
	if err != nil {
		return result, err
	}
	result.ZedToken = receipt.Token
	result.DeadLetters, err = d.Letters.List(ctx, deadletter.Dead, sequences)
	for _, letter := range result.DeadLetters {
		i, _ := slices.BinarySearch(sequences, letter.Sequence)
		a.say("%s:%d: dead letter %d (%s): %s", name, file[i].Line, letter.Sequence, letter.Reason, letter.Error)
	}
	return result, err
}
