package fold_test

import (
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

// The wide policy lets a group have bots as members, and the narrow one rejects an event that names one.
var (
	narrowPolicy = compile(oracle.Policy(false))
	widePolicy   = compile(oracle.Policy(true))
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func compile(text string) *policylog.Version {
	files := source.Files{{Name: "policy.yaml", Data: []byte(text)}}
	return policylog.FromFiles(must(policy.Compile(files)))
}

// worker folds messages as they come, in memory.
type worker struct {
	t          *testing.T
	stepper    fold.Stepper
	preparer   fold.Preparer
	state      *graph.Graph
	checkpoint ledger.Checkpoint
	// letters are the sequences of the messages that have got one.
	letters []uint64
}

// newWorker returns a worker under the narrow policy.
func newWorker(t *testing.T) *worker {
	t.Helper()
	log := eventlog.Unopened(eventlog.Config{Name: "TEST"})
	policies := &policylog.Store{Log: log, Memory: new(policylog.Memory)}
	return &worker{
		t:        t,
		stepper:  fold.Stepper{Log: log, Namespace: "ns"},
		preparer: fold.Preparer{Policies: policies, Policy: narrowPolicy},
		state:    graph.New(),
	}
}

func (w *worker) append(m *nats.Msg) {
	message := stream.Message{
		Sequence: w.checkpoint.Sequence + 1,
		Time:     time.Unix(1_800_000_000, 0),
		Subject:  m.Subject,
		Header:   m.Header,
		Data:     m.Data,
	}
	entry := must(w.preparer.Prepare(w.t.Context(), message))
	result := must(w.stepper.Step(w.state, entry))
	w.state.Commit(result.Effect)
	fold.Advance(&w.checkpoint, entry, result)
	if w.checkpoint.LastLetter == entry.Sequence {
		w.letters = append(w.letters, entry.Sequence)
	}
}

// send folds an event, and returns its sequence.
func (w *worker) send(header map[string][]string, payload []byte) uint64 {
	w.append(&nats.Msg{Subject: "changes", Header: header, Data: payload})
	return w.checkpoint.Sequence
}

func (w *worker) letter(sequence uint64) deadletter.Letter {
	return must(fold.Letter(record.NewEdit(w.state.Records), sequence))
}

func (w *worker) retry(sequence uint64) { w.mark(eventlog.Marker{Sequence: sequence}) }

func (w *worker) drop(sequence uint64) { w.mark(eventlog.Marker{Sequence: sequence, Drop: true}) }

func (w *worker) mark(marker eventlog.Marker) {
	marker.After = w.letter(marker.Sequence).LastAttempt
	w.append(w.stepper.Log.MarkerMessage(marker))
}

// tuples returns the state's tuples, without their namespace.
func (w *worker) tuples() []string {
	all := strings.Join(w.state.Sorted("ns"), " ")
	return strings.Fields(strings.ReplaceAll(all, "ns/", ""))
}
