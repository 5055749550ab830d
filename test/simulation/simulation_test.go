//go:build faults

// Package simulation runs the built binary through everything that can happen to a deployment, in random
// order, and holds it to the README's promises.
//
// A service (service_test.go) holds the truth and tells of each change through a channel that repeats,
// delays and damages events (channel_test.go). After each action, the judge (judge_test.go) reads the alarms
// and asks SpiceDB for permissions, and the oracle (oracle_test.go) says whether the answers are lawful.
// None of them shares code with relsync.
//
// To extend it:
//   - A new kind of event or producer goes in producers, with its mapping in policy_test.go.
//   - A new command goes in operatorActions, and a new fault in mishaps.
//   - A new limit of a promise goes in the oracle's mayLeaveAccess or mayWithholdAccess, and nowhere else.
package simulation

import (
	"flag"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the events and of the order of actions")
	steps  = flag.Int("steps", 0, "how many actions to take; 0 is enough to take each at least once")
	only   = flag.String("only", "", "take only the actions whose names match")
	script = flag.String("script", "", "take exactly these actions, with commas between them")
	binary = flag.String("binary", "", "run this relsync, in place of one built from the checkout")
)

// An action is one step of the simulation. It leaves the workers running.
type action func(*world)

// eventsAction comes between the other actions, whatever the filter says.
const eventsAction = "events"

func allActions() map[string]action {
	actions := map[string]action{eventsAction: (*world).someEvents}
	maps.Copy(actions, operatorActions)
	maps.Copy(actions, mishaps)
	return actions
}

func TestSimulation(t *testing.T) {
	actions := allActions()
	names := chooseActions(t, actions)
	w := newWorld(t)
	started := time.Now()
	for i, name := range names {
		t.Logf("step %d, at %s: %s", i+1, time.Since(started).Round(time.Second/10), name)
		actions[name](w)
		w.judge()
	}
	w.channel.flush()
	w.judge()
	t.Logf("the promises held through %d steps and %d changes, with seed %d", len(names), len(w.service.changes), *seed)
}

// chooseActions returns the names of the actions to take, as the flags ask.
func chooseActions(t *testing.T, actions map[string]action) []string {
	t.Helper()
	known := slices.Sorted(maps.Keys(actions))
	if *script != "" {
		names := strings.Split(*script, ",")
		for _, name := range names {
			if actions[name] == nil {
				t.Fatalf("-script: there is no action %q; there are %v", name, known)
			}
		}
		return names
	}
	filter, err := regexp.Compile(*only)
	if err != nil {
		t.Fatalf("-only: %v", err)
	}
	matching := slices.DeleteFunc(slices.Clone(known), func(name string) bool {
		return name == eventsAction || !filter.MatchString(name)
	})
	if len(matching) == 0 {
		t.Fatalf("-only: no action matches %q; there are %v", *only, known)
	}

	random := rand.New(rand.NewPCG(*seed, 1))
	order := round(random, matching)
	for len(order) < *steps {
		order = append(order, round(random, matching)...)
	}
	if *steps > 0 {
		order = order[:*steps]
	}
	var names []string
	for i, name := range order {
		if i == 0 || random.IntN(3) > 0 {
			names = append(names, eventsAction)
		}
		names = append(names, name)
	}
	return names
}

// round takes each action at least once. A fault usually needs a few particular actions close together,
// so it deals them into small groups, and stays with each group for a while.
func round(random *rand.Rand, names []string) []string {
	const groupSize = 6
	var order []string
	for group := range slices.Chunk(shuffled(random, names), groupSize) {
		repeats := shuffled(random, group)[:len(group)/2]
		order = append(order, shuffled(random, slices.Concat(group, repeats))...)
	}
	return order
}

func shuffled[T any](random *rand.Rand, items []T) []T {
	items = slices.Clone(items)
	random.Shuffle(len(items), func(a, b int) { items[a], items[b] = items[b], items[a] })
	return items
}

func pick[T any](random *rand.Rand, items []T) T { return items[random.IntN(len(items))] }

func oneIn(random *rand.Rand, n int) bool { return random.IntN(n) == 0 }
