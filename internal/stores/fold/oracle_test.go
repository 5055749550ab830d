package fold_test

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/stream"
	"github.com/relsync/relsync/test/oracle"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func version(wide bool) *policylog.Version {
	return policylog.FromFiles(must(policy.Compile(source.Files{{Name: "policy.yaml", Data: []byte(oracle.Policy(wide))}})))
}

// worker folds messages as they come, in memory.
type worker struct {
	t       *testing.T
	folder  fold.Stepper
	reader  fold.Preparer
	state   *graph.Graph
	at      ledger.Checkpoint
	letters []uint64
}

func newWorker(t *testing.T, policy *policylog.Version) *worker {
	t.Helper()
	log := eventlog.Unopened(eventlog.Config{Name: "TEST"})
	return &worker{t: t, folder: fold.Stepper{Log: log, Namespace: "ns"}, reader: fold.Preparer{Policies: &policylog.Store{Log: log, Memory: new(policylog.Memory)}, Policy: policy}, state: graph.New()}
}

func (w *worker) append(m *nats.Msg) fold.Result {
	entry := must(w.reader.Prepare(w.t.Context(), stream.Message{Sequence: w.at.Sequence + 1, Time: time.Unix(1_800_000_000, 0), Subject: m.Subject, Header: m.Header, Data: m.Data}))
	result := must(w.folder.Step(w.state, entry))
	w.state.Commit(result.Effect)
	if fold.Advance(&w.at, entry, result); w.at.LastLetter == entry.Sequence {
		w.letters = append(w.letters, entry.Sequence)
	}
	return result
}

func (w *worker) send(header map[string][]string, payload []byte) uint64 {
	w.append(&nats.Msg{Subject: "changes", Header: header, Data: payload})
	return w.at.Sequence
}

func (w *worker) letter(sequence uint64) deadletter.Letter {
	return must(fold.Letter(record.NewEdit(w.state.Records), sequence))
}

func (w *worker) mark(sequence uint64, drop bool) {
	w.append(w.folder.Log.MarkerMessage(eventlog.Marker{Sequence: sequence, After: w.letter(sequence).LastAttempt, Drop: drop}))
}

func (w *worker) tuples() []string {
	return strings.Fields(strings.ReplaceAll(strings.Join(w.state.Sorted("ns"), " "), "ns/", ""))
}

func (w *worker) settled(o *oracle.Oracle) error {
	var letters []oracle.Letter
	dead, revoking, standing := 0, 0, strings.Join(w.state.Sorted("ns"), " ")+" "
	for _, sequence := range w.letters {
		var shown oracle.Letter
		letter := w.letter(sequence)
		must(0, json.Unmarshal([]byte(strings.ReplaceAll(string(letter.Encode()), "ns/", "")), &shown))
		if letters = append(letters, shown); letter.State != deadletter.Dead {
			continue
		}
		if dead++; letter.Revoking() {
			revoking++
		}
		for _, tuple := range letter.Revokes {
			if !strings.Contains(standing, tuple+" ") {
				w.t.Fatalf("letter %d lists %s, which has gone", sequence, tuple)
			}
		}
	}
	if w.at.DeadLetters != dead || w.at.Revoking != revoking {
		w.t.Fatalf("%d dead and %d revoking were counted as %+v", dead, revoking, w.at)
	}
	return o.CheckSettled(w.tuples(), letters)
}

func TestNoRevocationIsLost(t *testing.T) {
	policies := map[bool]*policylog.Version{false: version(false), true: version(true)}
	for seed := range uint64(60) {
		o, w, operator := oracle.New(seed), newWorker(t, policies[false]), rand.New(rand.NewPCG(seed, 8))
		for step := range 600 {
			var err error
			switch n := operator.IntN(100); {
			case n < 2:
				if w.reader.Policy == policies[true] {
					o.Narrowed()
				}
				w.reader.Policy = policies[w.reader.Policy == policies[false]]
			case n < 12 && len(w.letters) > 0:
				letter, drop := w.letters[max(0, len(w.letters)-1-operator.IntN(8))], n < 4
				if o.Acted(w.at.Sequence); drop {
					o.Dropped(letter, w.at.Sequence)
				}
				w.mark(letter, drop)
			case n < 18:
				o.Flush(w.send)
				err = w.settled(o)
			default:
				o.Step(w.send)
			}
			if err == nil && step%3 == 0 {
				err = o.CheckSafe(w.tuples(), w.at.Sequence)
			}
			if err != nil {
				t.Fatalf("seed %d, step %d: %v", seed, step, err)
			}
		}
	}
}
