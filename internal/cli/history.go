package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/deployment"
	"github.com/relsync/relsync/internal/fold"
	"github.com/relsync/relsync/internal/replay"
	"github.com/relsync/relsync/internal/text"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

type history struct {
	Resource string         `json:"resource"`
	Events   []historyEvent `json:"events"`
	// Tuples are those that SpiceDB has on the resource now, and for a role, binding or member those that name it.
	Tuples []string `json:"tuples"`
}

type historyEvent struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Verb     string    `json:"verb"`
	// Resource is the one that the event is about, which may be another.
	Resource string            `json:"resource"`
	Outcome  translator.Status `json:"outcome"`
	Reason   translator.Reason `json:"reason,omitempty"`
	Detail   string            `json:"detail,omitempty"`
	// Pending says that no worker has got to the event yet.
	Pending bool `json:"pending,omitempty"`
	tupleChanges
}

func (a *app) historyCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:   "history RESOURCE",
		Short: "List a resource's events with what each did, and its tuples now",
		Long: `List a resource's events with what each did, and its tuples now. Events about
other resources are listed where they changed its tuples. It reads the whole log,
and shows the effects under the current policy.`,
		Example: "  relsync history loadbal-beta",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			d, err := a.openWithPolicy(command.Context())
			if err != nil {
				return err
			}
			h, err := a.readHistory(command.Context(), d, args[0])
			if err == nil {
				a.report(h, func() { a.printHistory(h) })
			}
			return err
		},
	})
}

func (a *app) readHistory(ctx context.Context, d *deployment.Deployment, id string) (history, error) {
	h := history{Resource: id, Events: []historyEvent{}, Tuples: []string{}}
	where, err := d.Where(ctx)
	if err != nil {
		return h, err
	}
	progress, done := a.progress()
	defer done()
	r, err := replay.New(ctx, d, deployment.Where{Cursor: where.Cursor}, progress)
	if err != nil {
		return h, err
	}
	if !r.Log.Whole {
		a.say("warning: the log has lost messages, so this history may be incomplete")
	}
	filters := filtersAround(d.Policy, id)
	r.KeepDead = true
	r.Watch = func(entry fold.Entry, result fold.Result) {
		if marker := entry.Marker; marker != nil && result.Letter != nil {
			entry.Resource, entry.Verb = result.Letter.Resource, fmt.Sprint(map[bool]string{false: "retry of ", true: "drop of "}[marker.Drop], marker.Sequence)
		}
		updates := result.Updates
		if entry.Resource != id {
			updates = slices.DeleteFunc(slices.Clone(updates), func(u translator.Update) bool {
				return !slices.ContainsFunc(filters, func(f translator.Filter) bool { return f.Matches(u.Tuple) })
			})
		}
		if outcome := result.Outcome; entry.Resource == id || len(updates) > 0 {
			h.Events = append(h.Events, historyEvent{
				entry.Sequence, entry.Time.UTC(), entry.Verb, entry.Resource, outcome.Status, outcome.Reason, outcome.Detail,
				entry.Sequence > where.Cursor.Sequence, changesOf(d.SpiceDB.Namespace(), updates),
			})
		}
	}
	if err := r.Fold(ctx, replay.End); err != nil {
		return h, err
	}
	for _, filter := range filters {
		tuples, err := d.SpiceDB.Read(ctx, "", filter)
		if err != nil {
			return h, err
		}
		for _, tuple := range tuples {
			h.Tuples = append(h.Tuples, tuple.Text(d.SpiceDB.Namespace()))
		}
	}
	slices.Sort(h.Tuples)
	if _, err := d.Policy.Resolve(id); err != nil && len(h.Events) == 0 {
		return h, err
	}
	return h, nil
}

// filtersAround selects a resource's tuples. An ID that the policy does not know has none.
func filtersAround(p *policy.Policy, id string) []translator.Filter {
	kind, err := p.Resolve(id)
	if err != nil {
		return nil
	}
	object := translator.Object{Type: kind.Name, ID: id}
	if kind.Kind != policy.Resource || kind.Principal || kind.Members != "" {
		return []translator.Filter{{Resource: object}, {Subject: object}}
	}
	return []translator.Filter{{Resource: object}}
}

func (a *app) printHistory(h history) {
	for _, e := range h.Events {
		outcome := string(e.Outcome)
		if e.Reason != "" {
			outcome += fmt.Sprintf(" (%s): %s", e.Reason, e.Detail)
		}
		if e.Pending {
			outcome = "pending; will be " + outcome
		}
		a.print("%s", text.Printable(strings.Join([]string{fmt.Sprint(e.Sequence), e.Time.Format(time.RFC3339), e.Verb, e.Resource, outcome}, "  ")))
		for _, line := range e.lines() {
			a.print("    %s", line)
		}
	}
	a.print("%s in the log; %s now", count(len(h.Events), "event"), count(len(h.Tuples), "tuple"))
	for _, tuple := range h.Tuples {
		a.print("    %s", tuple)
	}
}
