//go:build bench

// Package bench measures the real worker beside its baselines, on SpiceDB with
// Postgres and a file-backed nats-server. Each measurement has servers and a
// database of its own, and its tuples are checked afterwards.
package bench

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"regexp"
	"slices"
	"testing"
	"text/tabwriter"

	"github.com/relsync/relsync/test/rig"
)

var (
	rounds   = flag.Int("rounds", 3, "how often each measurement is made")
	size     = flag.Int("size", 100_000, "events in a backlog; large is 10 times as many, and huge, which is run once, 50 times")
	profiles = flag.String("profiles", "", "folder for the worker's CPU profiles, which slow it a little")
	only     = flag.String("only", "", "make only the measurements whose names match")
)

// run is one measurement's servers, and where it puts its figures.
type run struct {
	*rig.Rig
	figures map[string][]float64
}

func (r run) record(name string, value float64) {
	r.figures[name] = append(r.figures[name], value)
	fmt.Fprintf(os.Stderr, "  %-32s %10.2f\n", name, value)
}

// BenchmarkAll interleaves the rounds, so that a slow spell of the machine falls on all sides.
func BenchmarkAll(b *testing.B) {
	postgres, figures := rig.StartPostgres(b), map[string][]float64{}
	for round := range *rounds {
		for _, measurement := range []struct {
			name string
			make func(run)
			// options gives the policy, if that is not the model's.
			options rig.Options
		}{
			{name: "bare", make: bareThenPerEventMix}, {name: "backlog", make: backlogThenMix}, {name: "per-event", make: perEventCreates},
			{name: "bare-mix", make: bareMix}, {name: "two-writers", make: twoWriters}, {name: "import", make: bulkImport("bulk import", *size)},
			{"mapping", mappedBacklog("mapping", nestedEvent), mappings(0)}, {"mappings-500", mappedBacklog("mapping among 500", nestedEvent), mappings(500)},
			{"rows", mappedBacklog("rows", rowEvent), mappings(0)},
			{name: "state", make: wholeState("", *size)}, {name: "history", make: longHistory}, {name: "policy", make: policyChange},
			{name: "latency", make: latency}, {name: "revocation", make: revocationBehind}, {name: "rules", make: attributeRules}, {name: "requests", make: requests}, {name: "group", make: largeGroup},
			{name: "big-events", make: bigEvents}, {name: "dead-letters", make: manyDeadLetters},
			{name: "large-bare", make: largeBare}, {name: "large-backlog", make: largeBacklog},
			{name: "large-state", make: wholeState("large ", 10**size)}, {name: "huge-state", make: wholeState("huge ", 50**size)},
			{name: "decisions", make: deciding("", *size/2)}, {name: "large-decisions", make: deciding(", large", 5**size)},
			{name: "large-operations", make: largeOperations},
		} {
			if !regexp.MustCompile(*only).MatchString(measurement.name) || measurement.name == "huge-state" && round > 0 {
				continue
			}
			b.Run(fmt.Sprint(measurement.name, "/round-", round+1), func(b *testing.B) {
				measurement.options.Postgres = postgres
				r := run{rig.New(b, measurement.options), figures}
				r.Run(0, "schema")
				r.CreateLog()
				r.SQL("CHECKPOINT")
				measurement.make(r)
			})
		}
	}
	summarize(figures)
}

func quantile(values []float64, q float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

func summarize(figures map[string][]float64) {
	median := func(name string) float64 { return quantile(figures[name], 0.5) }
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintf(out, "\nFIGURE\tMEDIAN OF %d\tLOWEST\tHIGHEST\n", *rounds)
	for _, name := range slices.Sorted(maps.Keys(figures)) {
		_, _ = fmt.Fprintf(out, "%s\t%.2f\t%.2f\t%.2f\n", name, median(name), slices.Min(figures[name]), slices.Max(figures[name]))
	}
	_, _ = fmt.Fprint(out, "\nTARGET\tRESULT\tBOUND\n")
	target := func(name string, value float64, relation string, bound float64) {
		verdict := "met"
		if relation == ">=" && value < bound || relation == "<=" && value > bound {
			verdict = "MISSED"
		}
		if !math.IsNaN(value) {
			_, _ = fmt.Fprintf(out, "%s\t%.2f\t%s %g\t%s\n", name, value, relation, bound, verdict)
		}
	}
	ratio := func(name, to, relation string, bound float64) {
		target(name+" : "+to, median(name)/median(to), relation, bound)
	}
	ratio("backlog /s", "bare /s", ">=", 1)
	ratio("large backlog /s", "large bare /s", ">=", 1)
	ratio("backlog /s", "per event /s", ">=", 20)
	ratio("mix /s", "per event mix /s", ">=", 25)
	ratio("mapping /s", "backlog /s", ">=", 0.85)
	ratio("mapping among 500 /s", "backlog /s", ">=", 0.85)
	ratio("rows /s", "backlog /s", ">=", 0.7)
	ratio("one at a time median ms", "bare write median ms", "<=", 2.5)
	ratio("reconcile s", "verify beside it s", "<=", 2)
	for _, mode := range []string{"full", "token", "cached"} {
		ratio("checks, "+mode+" /s", "checks, "+mode+": SpiceDB /s", ">=", 0.85)
	}
	for _, page := range []string{"first page", "later page", "last pages", "first page, large", "later page, large", "last pages, large"} {
		ratio(page+" ms", page+": SpiceDB ms", "<=", 2)
	}
	target("server memory, MiB", quantile(figures["server MiB"], 1), "<=", 256)
	target("the console's slowest page, ms", quantile(figures["slowest page ms"], 1), "<=", 1000)
	target("reconcile memory, MiB", quantile(figures["reconcile MiB"], 1), "<=", 384)
	target("steady, p99 / bare write", median("steady p99 ms")/median("bare write median ms"), "<=", 30)
	target("highest worker memory, MiB", quantile(figures["worker MiB"], 1), "<=", 256)
	target("large group / empty group", median("large group /s")/median("empty group /s"), ">=", 0.5)
	target("64 callers / per event", median("64 callers /s")/median("per event /s"), ">=", 8)
	target("can with 1,000 rules / can", median("can with 1,000 rules µs")/median("can µs"), "<=", 1.1)
	target("policy in force everywhere, ms", quantile(figures["policy in force, slowest ms"], 1), "<=", 2000)
	for _, name := range []string{"verify", "history"} {
		target(name+" at 10x history / "+name, median(name+" at 10x history ms")/median(name+" ms"), "<=", 1.5)
	}
	ratio("refill /s", "bare /s", ">=", 1.4)
	ratio("large refill /s", "large bare /s", ">=", 1.4)
	for _, name := range []string{"verify", "refill", "snapshot", "remap"} {
		target(name+" memory, MiB", quantile(slices.Concat(figures["large "+name+" MiB"], figures["huge "+name+" MiB"]), 1), "<=", 384)
		target(name+" rate, huge / large", median("huge "+name+" /s")/median("large "+name+" /s"), ">=", 1)
	}
	_ = out.Flush()
}
