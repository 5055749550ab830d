package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/op"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
)

// defaultMaxPayload is the largest message that NATS takes unless it is told otherwise.
const defaultMaxPayload = 1 << 20

// explained is one event of relsync translate --explain.
type explained struct {
	Line int `json:"line"`
	outcome.Outcome
	planner.Explanation
	wholestate.TupleChanges

	about op.About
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
	state, log, namespace := graph.New(), eventlog.Unopened(a.config.Log), p.Namespace(a.config.SpiceDB.Namespace)
	rejected, events := false, []explained{}
	for i, line := range file {
		raw := planner.Message{Subject: cmp.Or(a.subject, log.UsualSubject(line.Payload)), Data: line.Payload}
		plan := planner.Plan(p, planner.Event{Position: uint64(i + 1), Logged: time.Now(), Message: &raw})
		effect := engine.Effect{Outcome: outcome.Outcome{Status: outcome.Rejected, Reason: outcome.TooLarge,
			Detail: fmt.Sprintf("the event has %d bytes, and NATS takes %d by default, so it could not be published", len(line.Payload), defaultMaxPayload)}}
		if len(line.Payload) <= defaultMaxPayload {
			var err error
			if effect, err = state.Run(plan); err != nil {
				return err
			}
		}
		result := effect.Outcome
		if rejected = rejected || result.Status == outcome.Rejected; explain {
			events = append(events, explained{line.Line, result, planner.Explain(p, raw), wholestate.ChangesOf(fold.Net(effect.Updates), namespace), plan.About})
		} else if result.Reason != "" && result.Reason != outcome.Ignored {
			a.say("%s:%d: %s (%s): %s", name, line.Line, result.Status, result.Reason, result.Detail)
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
			a.printExplained(name, e)
		}
		a.print("%s in the end:", text.Count(len(tuples), "tuple"))
		a.list(tuples)
	})
	return negativeIf(rejected)
}

func (a *app) printExplained(name string, e explained) {
	outcome := string(e.Status)
	if e.Reason != "" {
		outcome += fmt.Sprintf(" (%s): %s", e.Reason, e.Detail)
	}
	a.print("%s:%d: %s: %s", name, e.Line, cmp.Or(strings.TrimSpace(e.about.Verb+" "+cmp.Or(e.about.Row, e.about.Resource)), "message"), outcome)
	if e.ByConvention {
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
