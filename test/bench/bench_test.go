//go:build bench

// Package bench measures the real worker beside two baselines, on SpiceDB with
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
		}{
			{"bare", bareThenPerEventMix}, {"backlog", backlogThenMix}, {"per-event", perEventCreates},
			{"create", bareCreate("bare CREATE", *size)}, {"state", wholeState("", *size)}, {"history", longHistory}, {"policy", policyChange},
			{"latency", latency}, {"rules", attributeRules}, {"requests", requests}, {"group", largeGroup}, {"big-events", bigEvents}, {"dead-letters", manyDeadLetters},
			{"large-bare", largeBare}, {"large-backlog", largeBacklog},
			{"large-create", bareCreate("large bare CREATE", 10**size)}, {"large-state", wholeState("large ", 10**size)}, {"huge-state", wholeState("huge ", 50**size)},
		} {
			if !regexp.MustCompile(*only).MatchString(measurement.name) || measurement.name == "huge-state" && round > 0 {
				continue
			}
			b.Run(fmt.Sprint(measurement.name, "/round-", round+1), func(b *testing.B) {
				r := run{rig.New(b, rig.Options{Postgres: postgres}), figures}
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
	toBare := median("backlog /s") / median("bare /s")
	target("backlog / bare", toBare, ">=", 0.75)
	target("backlog / per event", median("backlog /s")/median("per event /s"), ">=", 20)
	target("mix / per event", median("mix /s")/median("per event mix /s"), ">=", 15)
	target("replay / bare", median("replay /s")/median("bare /s"), ">=", 1)
	target("one at a time, median / bare write", median("one at a time median ms")/median("bare write median ms"), "<=", 3)
	target("steady, p99 / bare write", median("steady p99 ms")/median("bare write median ms"), "<=", 30)
	target("large backlog's ratio to bare / backlog's", median("large backlog /s")/median("large bare /s")/toBare, ">=", 0.8)
	target("highest worker memory, MiB", quantile(figures["worker MiB"], 1), "<=", 256)
	target("large group / empty group", median("large group /s")/median("empty group /s"), ">=", 0.5)
	target("64 callers / per event", median("64 callers /s")/median("per event /s"), ">=", 8)
	target("can with 1,000 rules / can", median("can with 1,000 rules µs")/median("can µs"), "<=", 1.1)
	target("policy in force everywhere, ms", quantile(figures["policy in force, slowest ms"], 1), "<=", 2000)
	for _, name := range []string{"verify", "history"} {
		target(name+" at 10x history / "+name, median(name+" at 10x history ms")/median(name+" ms"), "<=", 1.5)
	}
	target("refill / bare CREATE", median("refill /s")/median("bare CREATE /s"), ">=", 1.4)
	target("large refill / large bare CREATE", median("large refill /s")/median("large bare CREATE /s"), ">=", 1.4)
	for _, name := range []string{"verify", "refill", "snapshot", "remap"} {
		target(name+" memory, MiB", quantile(slices.Concat(figures["large "+name+" MiB"], figures["huge "+name+" MiB"]), 1), "<=", 384)
		target(name+" rate, huge / large", median("huge "+name+" /s")/median("large "+name+" /s"), ">=", 1)
	}
	_ = out.Flush()
}
