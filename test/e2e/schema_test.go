package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

const volumes = `
---
resourceTypes:
  - {name: volume, idPrefix: storvol, relationships: [{relation: owner, targetTypes: [tenant, user]}]}
`

func TestSchemaKeepsOtherNamespacesAndTheWorkerWaitsForIt(t *testing.T) {
	r := start(t, rig.Options{})
	_, err := r.Client.WriteSchema(t.Context(), &v1.WriteSchemaRequest{Schema: `use expiration
// A comment with a } brace.
caveat other/odd(text string) { text == "}" || text in {"a": 1} }
definition plain {}
definition other/doc {
	/** Who may read. */
	relation reader: plain with other/odd | plain with expiration
}`})
	rig.Must(t, err)
	before, _ := r.Schema()
	worker := r.Service("worker")
	worker.AwaitHTTP("/readyz", http.StatusServiceUnavailable, "missing definition infratographer/client")
	r.Publish(owned("created", "a", "x"))
	r.Run(0, "schema", "--diff").Has("+ definition infratographer/tenant")
	r.Run(0, "schema")
	after, _ := r.Schema()
	for block := range strings.SplitSeq(before, "\n\n") {
		if !strings.Contains(after, block) {
			t.Errorf("lost:\n%s\nfrom:\n%s", block, after)
		}
	}
	if out := r.Run(0, "schema", "--diff").Has("up to date"); out.Stdout != "" {
		t.Errorf("a second diff shows:\n%s", out.Stdout)
	}
	if r.Settle().DeadLetters != 0 {
		t.Error("a missing schema made a dead letter")
	}
	r.Expect(owner("a", "x"))
}

func TestSchemaAsksAndPrunes(t *testing.T) {
	r := start(t, rig.Options{Policy: model.Policy + volumes})
	worker := r.Worker()
	r.Apply(rig.Event("created", "storvol-a", `"owner_ids":["tnntten-x","idntusr-u"]`), rig.Event("created", "storvol-b", `"owner_id":"tnntten-x"`))
	worker.Stop()

	r.SetPolicy(strings.ReplaceAll(model.Policy, "inheritAllActions: true", "inheritAllActions: false") + volumes)
	r.Run(1, "schema").Has("~ permission infratographer/tenant#loadbalancer_get", "--yes")
	r.Run(0, "schema", "--yes")

	r.SetPolicy(model.Policy + strings.Replace(volumes, ", user", "", 1))
	r.Run(1, "schema", "--yes").Has("infratographer/user of infratographer/volume#owner is in use by 1 tuple", "--prune")
	r.Run(0, "schema", "--yes", "--prune")
	// The ledger still lists the pruned owner, whom SpiceDB would now refuse to delete.
	worker = r.Worker()
	r.Apply(rig.Event("updated", "storvol-a", `"owner_id":"tnntten-y"`))
	r.Expect("volume:storvol-a#owner@tenant:tnntten-y", "volume:storvol-b#owner@tenant:tnntten-x")
	worker.Stop()

	r.SetPolicy(model.Policy)
	r.Run(1, "schema", "--prune").Has("relation infratographer/volume#owner is in use by 2 tuples", "--yes")
	r.Run(0, "schema", "--prune", "--yes")
	r.Expect()
}

// The policies in the policy package's test data cover each form of the language.
func TestSpiceDBAcceptsEveryForm(t *testing.T) {
	r := start(t, rig.Options{})
	paths, err := filepath.Glob(filepath.Join(rig.Root(), "internal/core/policy/testdata/*.yaml"))
	if rig.Must(t, err); len(paths) == 0 {
		t.Fatal("no policies found")
	}
	for _, path := range paths {
		r.Run(0, "schema", "--policy", path, "--yes")
		r.Run(0, "schema", "--policy", path).Has("up to date")
		r.Run(0, "schema", "--policy", path, "--mermaid").Has("erDiagram")
	}
}

func TestV1RolesFlowDownTheTree(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(rig.Root(), "internal/core/policy/testdata/v1.yaml"))
	rig.Must(t, err)
	r := start(t, rig.Options{Policy: string(text)})
	r.Worker()
	r.Apply(rig.Event("created", "corpdiv-d", `"parent_id":"corpcom-c"`), rig.Event("created", "bucket-b", `"owner_id":"corpdiv-d"`),
		rig.Event("created", "permrol-r", `"resource_id":"corpcom-c","actions":["bucket_read"],"subject_ids":["idntusr-a","idntcli-c"]`))
	r.Run(0, "can", "idntusr-a", "bucket_read", "bucket-b").Has("allowed")
	r.Run(0, "can", "idntcli-c", "bucket_read", "corpdiv-d")
	r.Run(3, "can", "idntusr-a", "bucket_write", "bucket-b").Has("denied")
	r.Run(3, "can", "idntusr-b", "bucket_read", "bucket-b")
}
