//go:build upgrade

package differential

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/relsync/relsync/test/rig"
)

var librarySeeds = flag.Uint64("library-seeds", 6, "how many workloads of each kind go through the Go API")

// driverInput is what the driver reads: see its type input.
type driverInput struct {
	step
	Policy   string `json:",omitempty"`
	Decoded  bool   `json:",omitempty"`
	Retried  bool   `json:",omitempty"`
	Position uint64
	Logged   time.Time
}

func TestTheGoAPIDecidesAsTheReleaseDid(t *testing.T) {
	source := filepath.Join(rig.Root(), "test", "differential", "driver", "main.go")
	released := rig.BuildInRelease(t, release, "driver", source)
	current := rig.Binary(t, "driver", source)
	for _, kind := range []policyKind{convention, typesWithMappings, ownSchema} {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			seen := map[string]int{}
			for i := range *librarySeeds {
				seed := *firstSeed + i
				inputs := driverInputs(t, newWorkload(kind, seed))
				want := drive(t, released, inputs)
				got := drive(t, current, inputs)
				for n, in := range inputs {
					if want[n] != got[n] {
						t.Fatalf("seed %d, input %d: %s\n(-release +now)\n%s", seed, n, in.describe(), diffJSON(t, want[n], got[n]))
					}
					tally(t, seen, want[n])
				}
			}
			expectSeen(t, seen, append([]string{"a page"}, kind.outcomes...))
		})
	}
}

// driverInputs spreads a workload over the versions of its policy, and retries some events at their old positions.
func driverInputs(t *testing.T, w *workload) []driverInput {
	t.Helper()
	var inputs, events []driverInput
	for _, version := range []int{1, 2, 3, 2} {
		folder := t.TempDir()
		w.kind.writePolicy(t, folder, version)
		inputs = append(inputs, driverInput{Policy: folder})
		for range 600 {
			if len(events) > 0 && w.chance(8) {
				retry := recent(w, events)
				retry.Retried = true
				inputs = append(inputs, retry)
				continue
			}
			in := driverInput{
				step:     w.next(),
				Decoded:  w.chance(3),
				Position: uint64(len(inputs)),
				Logged:   time.Unix(1_700_000_000+int64(len(inputs)), 0).UTC(),
			}
			if in.isBackdated() {
				in.Position -= w.Uint64N(min(in.Position, 60))
			}
			// An event that is held back stands for one that was rejected, and comes only as a retry.
			if heldBack := w.chance(8); !heldBack {
				inputs = append(inputs, in)
			}
			if in.Foreign == nil {
				events = append(events, in)
			}
		}
	}
	return inputs
}

// isBackdated reports whether the step says what was so at an earlier place in the log.
func (s step) isBackdated() bool { return s.Origin == "import" || s.Origin == "reconcile" }

func (in driverInput) describe() string {
	if in.Message == nil {
		return fmt.Sprintf("%.3000s", encode(in))
	}
	m := in.Message
	in.Message = nil
	return fmt.Sprintf("%s\n%s %v %.3000s", encode(in), m.Subject, m.Header, m.Data)
}

// drive returns the driver's line for each input.
func drive(t *testing.T, driver string, inputs []driverInput) []string {
	t.Helper()
	var stdin bytes.Buffer
	for _, in := range inputs {
		stdin.Write(encode(in))
	}
	command := exec.Command(driver)
	command.Stdin = &stdin
	process := rig.Start(t, command)
	status := process.Wait()
	lines := slices.Collect(strings.Lines(process.Stdout.String()))
	if status != 0 || len(lines) != len(inputs) {
		t.Fatalf("%s: status %d after %d of %d inputs\n%s", driver, status, len(lines), len(inputs), &process.Stderr)
	}
	return lines
}

func tally(t *testing.T, seen map[string]int, line string) {
	t.Helper()
	var out struct {
		Status, Reason string
		Records        map[string]struct{}
	}
	rig.Must(t, json.Unmarshal([]byte(line), &out))
	if out.Status != "" {
		seen[strings.TrimSpace(out.Status+" "+out.Reason)]++
	}
	for key := range out.Records {
		if strings.HasPrefix(key, "#") {
			seen["a page"]++
		}
	}
}

func diffJSON(t *testing.T, want, got string) string {
	t.Helper()
	var wantValue, gotValue any
	rig.Must(t, json.Unmarshal([]byte(want), &wantValue))
	rig.Must(t, json.Unmarshal([]byte(got), &gotValue))
	return cmp.Diff(wantValue, gotValue)
}
