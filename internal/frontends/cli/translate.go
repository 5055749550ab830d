package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/attempt"
	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/translator"
)

// defaultMaxPayload is the largest message that NATS takes unless it is told otherwise.
const defaultMaxPayload = 1 << 20

// explained is one event of relsync translate --explain.
type explained struct {
	Line int `json:"line"`
	translator.Outcome
	attempt.Explanation
	replay.TupleChanges

	about attempt.About
}

func (a *app) translateCommand() *cobra.Command {
	command := a.reporting(&cobra.Command{
		Use:     "translate FILE|-",
		Short:   "Print the tuples that events would leave; needs no server",
		Example: "  relsync translate --policy ./policy events.jsonl\n  cat event.json | relsync translate --explain -",
		Args:    cobra.ExactArgs(1),
	})
	explain := command.Flags().Bool("explain", false, "also show, for each event, which mappings matched and what each expression gave")
	subjectFlag(command, &a.subject)
	command.RunE = func(command *cobra.Command, args []string) error {
		p, err := a.filesOrLog(command.Context())
		if err != nil {
			return invalidIsNegative(err)
		}
		name, file, err := a.readEvents(args[0])
		if err != nil {
			return err
		}
		return a.translate(p, name, file, *explain)
	}
	return command
}

func (a *app) translate(p *policy.Policy, name string, file []eventfile.Event, explain bool) error {
	rules, state, log, namespace := translator.New(p), graph.New(), eventlog.Unopened(a.config.Log), a.config.SpiceDB.Namespace
	if p.Zed() != nil {
		namespace = ""
	}
	rejected, events := false, []explained{}
	for i, line := range file {
		raw := translator.Message{Subject: cmp.Or(a.subject, log.UsualSubject(line.Payload)), Data: line.Payload}
		event := translator.Event{Position: uint64(i + 1), Logged: time.Now(), Message: &raw}
		effect := translator.Effect{Outcome: translator.Outcome{Status: translator.Rejected, Reason: translator.TooLarge,
			Detail: fmt.Sprintf("the event has %d bytes, and NATS takes %d by default, so it could not be published", len(line.Payload), defaultMaxPayload)}}
		if len(line.Payload) <= defaultMaxPayload {
			var err error
			if effect, err = state.Run(rules, event); err != nil {
				return err
			}
		}
		outcome := effect.Outcome
		if rejected = rejected || outcome.Status == translator.Rejected; explain {
			events = append(events, explained{line.Line, outcome, rules.Explain(raw), replay.ChangesOf(fold.Net(effect.Updates), namespace), rules.Plan(event).About()})
		} else if outcome.Reason != "" && outcome.Reason != translator.Ignored {
			a.say("%s:%d: %s (%s): %s", name, line.Line, outcome.Status, outcome.Reason, outcome.Detail)
		}
	}
	if !explain {
		a.list(state.Sorted(namespace))
		return negativeIf(rejected)
	}
	tuples := state.Sorted(namespace)
	a.report(struct {
		Events []explained `json:"events"`
		Tuples []string    `json:"tuples"`
	}{events, tuples}, func() {
		for _, e := range events {
			a.printExplained(name, e, p.Zed() == nil)
		}
		a.print("%s in the end:", text.Count(len(tuples), "tuple"))
		a.list(tuples)
	})
	return negativeIf(rejected)
}

func (a *app) printExplained(name string, e explained, convention bool) {
	outcome := string(e.Status)
	if e.Reason != "" {
		outcome += fmt.Sprintf(" (%s): %s", e.Reason, e.Detail)
	}
	a.print("%s:%d: %s: %s", name, e.Line, cmp.Or(strings.TrimSpace(e.about.Verb+" "+cmp.Or(e.about.Row, e.about.Resource)), "message"), outcome)
	if len(e.Mappings) == 0 && convention {
		a.print("  read by the convention")
	}
	for _, mapping := range e.Mappings {
		a.print("  mapping %s", mapping)
		for _, step := range e.Steps {
			if step.Mapping == mapping {
				a.print("    %s: %s → %s", step.Place, step.Expression, cmp.Or(step.Value, "✗ "+step.Error))
			}
		}
	}
	for _, warning := range e.Warnings {
		a.print("  warning: %s", warning)
	}
	for _, change := range e.Lines() {
		a.print("  %s", change)
	}
}
