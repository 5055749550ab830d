package ledger

import (
	"encoding/json"
	"errors"
	"reflect"
	"testing"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deadletter"
)

var removal = Updates{{Delete: true, Tuple: tuple.Tuple{
	Resource:        tuple.Object{Type: "document", ID: "readme"},
	Relation:        "viewer",
	Subject:         tuple.Object{Type: "team", ID: "eng"},
	SubjectRelation: "member",
	Condition:       tuple.Condition{Specifiers: "region=eu"},
}}}

func TestTheStoredFormOfKeys(t *testing.T) {
	for id, want := range map[string]string{
		"doc-1":                      "r.doc-1",
		"=p|+#.^:~*":                 "r.==p=p=s=h=d=u=c=t=a",
		record.DeadLetters.Key("17"): "l.17",
	} {
		back, ok := stateKey(want)
		if bucketKey(id) != want || !ok || back != id {
			t.Errorf("%s is stored as %s, and %s is read as %s", id, bucketKey(id), want, back)
		}
	}
	if _, ok := stateKey(checkpointKey); ok {
		t.Error("the checkpoint passes for a key of the state")
	}
}

func TestTheStoredFormOfUpdates(t *testing.T) {
	got, err := json.Marshal(removal)
	if err != nil || string(got) != `[["-","document","readme","viewer","team","eng","member","region=eu"]]` {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestABatchIsReadAsItWasWritten(t *testing.T) {
	batch := Batch{
		Previous:   "A",
		Checkpoint: Checkpoint{Version: Version, Batch: "B"},
		Records:    map[string][]byte{"doc-1": []byte("a\nb"), "doc-2": {0}},
		Pieces:     removal,
	}
	data := encodeBatch(batch)
	got, err := decodeBatch(data)
	if err != nil || !reflect.DeepEqual(got, &batch) {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := decodeBatch(data[:len(data)-1]); err == nil {
		t.Error("a batch that was cut short gave no error")
	}
}

func TestABatchOfFormat1HasItsLettersAmongTheRecords(t *testing.T) {
	batch, err := decodeBatch([]byte(`{"records":{"doc-1":"YQ=="},"letters":{"17":{"state":"dead"}}}`))
	if err != nil {
		t.Fatal(err)
	}
	letter, err := deadletter.Decode("17", batch.Records[record.DeadLetters.Key("17")])
	if err != nil || letter.State != deadletter.Dead || string(batch.Records["doc-1"]) != "a" {
		t.Errorf("got %q, %v", batch.Records, err)
	}
}

func TestADamagedCheckpointIsNoneButKeepsItsRevision(t *testing.T) {
	got, err := decodeCheckpoint([]byte(`{"version":2,"log":"L","step":"x"}`), 7)
	if err != nil || got.Exists() || got.Revision != 7 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestANewerFormatIsNotTakenForDamage(t *testing.T) {
	if _, err := decodeCheckpoint([]byte(`{"version":4,"step":"x"}`), 7); !errors.Is(err, names.ErrNewerFormat) {
		t.Errorf("a checkpoint: got %v", err)
	}
	if _, err := decodeBatch([]byte(`{"previous":1,"checkpoint":{"version":4}}`)); !errors.Is(err, names.ErrNewerFormat) {
		t.Errorf("a batch: got %v", err)
	}
}
