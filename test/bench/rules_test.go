//go:build bench

package bench

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

// thousandRules is the worst case: no filter skips a policy and no rule matches, so all are evaluated.
func thousandRules() string {
	documents := []string{`{"type":"ServiceDefinition","name":"lb","service":"lb","actions":[{"name":"loadbalancer_get"}]}`}
	for policy := range 100 {
		var rules []string
		for i := policy * 10; i < policy*10+10; i++ {
			rules = append(rules, `{"effect":"deny","conditions":`+fmt.Sprintf([]string{
				`{"and":[{"equal":[{"actor_attribute":"team"},{"string":"team%d"}]},{"not_empty":{"resource_attribute":"projects"}}]}`,
				`{"not_empty":{"set_intersect":[{"resource_attribute":"projects"},{"set":["project%d","other"]}]}}`,
				`{"glob_match":[{"resource_attribute":"lrn"},{"string":"loadbal-zone%d*"}]}`,
				`{"date_after":[{"context_attribute":"now"},{"string":"%d-01-01"}]}`,
			}[i%4], 3000+i)+"}")
		}
		documents = append(documents, fmt.Sprintf(`{"type":"AccessPolicy","name":"p%d","target":{"service":"lb"},"rules":[%s]}`, policy, strings.Join(rules, ",")))
	}
	return strings.Join(documents, "\n")
}

// attributeRules alternates one check with and without the rules. SpiceDB has the answer cached, so the check is as cheap as any.
func attributeRules(r run) {
	r.Worker()
	r.Apply(rig.Event("created", "loadbal-a", `"owner_id":"tnntten-x"`),
		rig.Event("created", "permrv2-r", `"owner_id":"tnntten-x","actions":["loadbalancer_get"]`),
		rig.Event("created", "permrbn-b", `"resource_id":"tnntten-x","role_id":"permrv2-r","subject_ids":["idntusr-a"]`))
	deciders := []*access.Decider{r.Decider()}
	plain := r.WriteFile("plain/policy.yaml", model.Policy)
	r.WriteFile("policy/rules.json", thousandRules())
	deciders = append(deciders, r.Decider())
	question := access.Question{Subject: "idntusr-a", Action: "loadbalancer_get", Resource: "loadbal-a", Trusted: true, Attrs: access.Attrs{
		Actor: abac.Attributes{"team": json.RawMessage(`"ops"`)}, Resource: abac.Attributes{"projects": json.RawMessage(`["shop","web"]`)},
	}}
	var times [2][]float64
	for i := range 10_000 {
		started := time.Now()
		decision, err := deciders[i%2].Can(r.T.Context(), question)
		if times[i%2] = append(times[i%2], milliseconds(time.Since(started))); !decision.Allowed {
			r.T.Fatalf("%+v, %v", decision, err)
		}
	}
	r.record("can µs", 1000*quantile(times[0], 0.5))
	r.record("can with 1,000 rules µs", 1000*quantile(times[1], 0.5))

	// The command also starts a process, and compiles the rules.
	times = [2][]float64{}
	for i := range 100 {
		started := time.Now()
		r.Run(0, "can", question.Subject, question.Action, question.Resource, "--policy", []string{plain, r.Dir + "/policy"}[i%2])
		times[i%2] = append(times[i%2], milliseconds(time.Since(started)))
	}
	r.record("can command ms", quantile(times[0], 0.5))
	r.record("can command with 1,000 rules ms", quantile(times[1], 0.5))
}
