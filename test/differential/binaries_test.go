//go:build upgrade

package differential

import (
	"flag"
	"fmt"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

var binarySeeds = flag.Uint64("binary-seeds", 1, "how many workloads of each kind go through the binaries")

// operatorCoverage is what each deployment's history must have reached: kinds of log entry, and fates of dead letters.
var operatorCoverage = []string{
	"log policy", "log remap", "log retry", "log drop", "log request", "log import", "log reconcile",
	"letter dead", "letter resolved", "letter dropped", "letter refused", "letter partly applied", "letter revokes",
	"pruned", "truncated",
}

// Each binary runs a deployment of its own through the same history, and everything that it prints
// and stores is compared after each stage. Their logs have different times, which are masked.
// So both then rebuild from one and the same log, where no byte of a record may differ.
func TestTheBinaryActsAsTheReleaseDid(t *testing.T) {
	released := rig.Release(t, release)
	current := rig.Binary(t, "relsync-noembed", "./cmd/relsync", "-tags", "noembed")
	for i := range *binarySeeds {
		seed := *firstSeed + i
		for _, kind := range []policyKind{typesWithMappings, ownSchema} {
			t.Run(fmt.Sprint(kind.name, " with seed ", seed), func(t *testing.T) {
				t.Parallel()
				want := startDeployment(t, released, newWorkload(kind, seed))
				got := startDeployment(t, current, newWorkload(kind, seed))
				for _, stage := range history {
					stage.act(want)
					stage.act(got)
					compare(t, stage.name, want.observe(), got.observe())
				}
				for _, act := range correctedSince {
					act(want)
					want.observe()
				}
				expectSeen(t, want.seen, operatorCoverage)

				got.worker.Stop()
				want.worker.Stop()
				compare(t, "an upgrade", want.stored(), want.storedAfterStarting(current))
				compare(t, "a rebuild from the release's log", want.rebuildWith(released), want.rebuildWith(current))
			})
		}
	}
}

var history = []struct {
	name string
	act  func(*deployment)
}{
	{"the first events", func(d *deployment) {
		d.feed(300)
		d.run("dlq", "causes", "--json")
		d.run("verify", "--json")
		d.explain()
	}},
	{"retries and drops", func(d *deployment) {
		d.publishRefused()
		d.run("dlq", "retry", "--all", "--dry-run", "--json")
		d.run(append([]string{"dlq", "retry", "--yes"}, d.someLetters(30)...)...)
		d.run(append([]string{"dlq", "drop", "--yes", "--note", "sent again"}, d.someLetters(20)...)...)
		d.feed(100)
	}},
	{"an import", func(d *deployment) {
		d.touchApart()
		d.run("import", "--yes", "--json")
		d.feed(50)
	}},
	{"a wider policy", func(d *deployment) {
		d.usePolicy(2)
		d.run("policy", "apply", "--yes", "--json")
		d.feed(150)
		d.run(append([]string{"dlq", "retry", "--yes", "--json"}, d.someLetters(50)...)...)
	}},
	{"reconciles", func(d *deployment) {
		d.reconcileTable("memberships")
		d.reconcileTable("docs")
		d.reconcileType()
	}},
	{"a truncate", func(d *deployment) {
		d.truncateMemberships()
		d.feed(100)
	}},
	{"a replay under the wider policy", func(d *deployment) {
		d.run("replay", "--yes", "--json")
		d.feed(100)
	}},
	{"a narrower policy", func(d *deployment) {
		d.usePolicy(3)
		d.runRefused("policy", "apply", "--yes")
		d.run("policy", "apply", "--yes", "--prune", "--json")
		d.feed(150)
		d.run("replay", "--dry-run", "--until", "400", "--json")
		d.run("history", d.someResource(), "--json")
	}},
}

// correctedSince is history that only the release goes through. Its remaps forget what was decided about
// retired tuples, and today's do not. A rebuild of its log must still give what it gave.
var correctedSince = []func(*deployment){
	func(d *deployment) {
		d.run("replay", "--yes", "--json")
	},
	func(d *deployment) {
		d.usePolicy(2)
		d.run("policy", "apply", "--yes", "--prune", "--retry", "--json")
		d.feed(100)
		d.run("replay", "--yes", "--prune", "--json")
	},
}
