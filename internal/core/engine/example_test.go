package engine_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/source"
)

const exampleSchema = `
definition user {}
definition team {
    relation member: user
}`

const exampleMappings = `
mappings:
  - {name: joined, match: {type: add}, resource: {type: team, id: "'eng'"}, add: [{relation: member, subject: user, id: data.users}]}
  - {name: left, match: {type: remove}, resource: {type: team, id: "'eng'"}, remove: [{relation: member, subject: user, id: data.users}]}
`

// The table in the design is what the engine does.
func TestTheWorkedExampleInTheDesign(t *testing.T) {
	compile := func(mappings string) *policy.Policy {
		return must(policy.Compile(source.Files{
			{Name: "schema.zed", Schema: true, Data: []byte(exampleSchema)},
			{Name: "mappings.yaml", Data: []byte(mappings)},
		}))
	}
	first := compile(exampleMappings)
	corrected := compile(exampleMappings + "escapeIds: [user]")
	event := func(id, verb, users string) *planner.Message {
		const format = `{"specversion":"1.0","source":"teams","id":%q,"type":%q,"data":{"users":%s}}`
		return &planner.Message{Data: fmt.Appendf(nil, format, id, verb, users)}
	}
	a := event("A", "add", `["ann"]`)
	b := event("B", "add", `["bob","cy@example.com"]`)
	c := event("C", "remove", `["ann","bob"]`)

	design := string(must(os.ReadFile("../../../docs/design.md")))
	state := graph.New()
	for _, step := range []struct {
		row    string
		policy *policy.Policy
		event  planner.Event
	}{
		{"| 10 | A adds ann", first, planner.Event{Position: 10, Message: a}},
		{"| 20 | B adds bob and `cy@example.com`", first, planner.Event{Position: 20, Message: b}},
		{"| 30 | C removes ann and bob", first, planner.Event{Position: 30, Message: c}},
		{"| 40 | A comes again", first, planner.Event{Position: 40, Message: a}},
		{"| 50 | An operator retries B", corrected, planner.Event{Position: 20, Retried: true, Message: b}},
	} {
		result := must(state.Run(planner.Plan(step.policy, step.event))).Outcome
		outcome := string(result.Status)
		if result.Reason != "" {
			outcome += fmt.Sprintf(", `%s`", result.Reason)
		}
		row := fmt.Sprintf("%s | %s | %s |\n", step.row, outcome, describeMembers(step.policy, state))
		if !strings.Contains(design, row) {
			t.Errorf("docs/design.md lacks the row\n%s", row)
		}
	}
}

func describeMembers(p *policy.Policy, state *graph.Graph) string {
	stateNames := map[record.State]string{record.Present: "present", record.Removed: "removed"}
	var members []string
	for _, m := range record.NewEdit(state.Records).Peek("team:eng").Slot("member~user").All() {
		name := strings.TrimPrefix(p.ShowID(record.SubjectID(m.Value)), "user:")
		name, _, _ = strings.Cut(name, "@")
		members = append(members, fmt.Sprintf("%s %s at %d", name, stateNames[m.State], m.LastEdit.Position))
	}
	return strings.Join(members, ", ")
}
