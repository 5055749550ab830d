package fold_test

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/test/oracle"
)

// checkSettled checks the letters against the tuples and the checkpoint, and then has the oracle check them.
func (w *worker) checkSettled(o *oracle.Oracle) error {
	var letters []oracle.Letter
	var dead, revoking int
	standing := strings.Join(w.state.Sorted("ns"), " ") + " "
	for _, sequence := range w.letters {
		letter := w.letter(sequence)
		var shown oracle.Letter
		encoded := strings.ReplaceAll(string(letter.Encode()), "ns/", "")
		if err := json.Unmarshal([]byte(encoded), &shown); err != nil {
			return err
		}
		letters = append(letters, shown)
		if letter.State != deadletter.Dead {
			continue
		}
		dead++
		if letter.Revoking() {
			revoking++
		}
		for _, tuple := range letter.Revokes {
			if !strings.Contains(standing, tuple+" ") {
				w.t.Fatalf("letter %d lists %s, which has gone", sequence, tuple)
			}
		}
	}
	if w.checkpoint.DeadLetters != dead || w.checkpoint.Revoking != revoking {
		w.t.Fatalf("%d dead and %d revoking were counted as %+v", dead, revoking, w.checkpoint)
	}
	return o.CheckSettled(w.tuples(), letters)
}

// randomStep changes the policy, deals with a recent letter, checks everything, or lets the service go on.
func (w *worker) randomStep(o *oracle.Oracle, operator *rand.Rand) error {
	switch n := operator.IntN(100); {
	case n < 2 && w.preparer.Policy == narrowPolicy:
		w.preparer.Policy = widePolicy
	case n < 2:
		o.Narrowed()
		w.preparer.Policy = narrowPolicy
	case n < 12 && len(w.letters) > 0:
		letter := w.letters[max(0, len(w.letters)-1-operator.IntN(8))]
		o.Acted(w.checkpoint.Sequence)
		if n < 4 {
			o.Dropped(letter, w.checkpoint.Sequence)
			w.drop(letter)
		} else {
			w.retry(letter)
		}
	case n < 18:
		o.Flush(w.send)
		return w.checkSettled(o)
	default:
		o.Step(w.send)
	}
	return nil
}

func TestNoRevocationIsLost(t *testing.T) {
	for seed := range uint64(60) {
		o := oracle.New(seed)
		w := newWorker(t)
		operator := rand.New(rand.NewPCG(seed, 8))
		for step := range 600 {
			err := w.randomStep(o, operator)
			if err == nil && step%3 == 0 {
				err = o.CheckSafe(w.tuples(), w.checkpoint.Sequence)
			}
			if err != nil {
				t.Fatalf("seed %d, step %d: %v", seed, step, err)
			}
		}
	}
}
