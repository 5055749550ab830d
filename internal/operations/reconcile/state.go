package reconcile

import (
	"reflect"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/record"
)

// workingState is a private copy of the whole state. Corrections are tried on it, so that each is
// judged after those before it.
type workingState interface {
	engine.State
	// EachWithPrefix passes on the records whose IDs start with a prefix, in order.
	EachWithPrefix(prefix string, each func(id string, stored []byte) error) error
	// Put stores the records of an effect.
	Put(records map[string][]byte) error
}

// openRecord returns the record for a value that a scan of the state gave. Pages are read as they
// are needed, so call readErr after the last use of the record.
func openRecord(state engine.State, id string, stored []byte) (r *record.Record, readErr func() error) {
	if record.HasPages(stored) {
		edit := record.NewEdit(state.Records)
		return edit.Get(id), edit.Err
	}
	// Nearly every record is complete in its value, which saves looking it up again.
	r, err := record.Parse(id, stored)
	return r, func() error { return err }
}

// changesAnything reports whether an effect is worth a message in the log. One that only moves
// watermarks is not.
func changesAnything(before engine.State, effect engine.Effect) (bool, error) {
	if len(effect.Updates) > 0 {
		return true, nil
	}
	if effect.Outcome.Status != outcome.Applied {
		return false, nil
	}
	var batch engine.Batch
	batch.Add(effect)
	after := batch.Over(before)
	for key := range effect.Records {
		if class, _ := record.SplitKey(key); class != record.Records {
			continue
		}
		contentBefore, err := contentOf(before, key)
		if err != nil {
			return false, err
		}
		contentAfter, err := contentOf(after, key)
		if err != nil {
			return false, err
		}
		if !reflect.DeepEqual(contentBefore, contentAfter) {
			return true, nil
		}
	}
	return false, nil
}

// content is what matters in a record and can change while SpiceDB's tuples stay the same.
type content struct {
	details      engine.Details
	rowTuples    []rowTuple
	rowResources []string
}

// rowTuple is a tuple that a row gives.
type rowTuple struct {
	value string
	// counted says that the row is in the tuple's reference count.
	counted bool
}

func contentOf(state engine.State, id string) (content, error) {
	edit := record.NewEdit(state.Records)
	details, err := engine.DetailsOf(edit.Read(id)[0])
	if err != nil {
		return content{}, err
	}
	// Even a correction that changes nothing else would change these.
	details.UpdatedAt = time.Time{}
	details.UpdatedBy = ""

	r := edit.Get(id)
	c := content{details: details}
	for _, m := range r.Slot(record.RowTuples).All() {
		c.rowTuples = append(c.rowTuples, rowTuple{value: m.Value, counted: m.CountEpoch != 0})
	}
	c.rowResources = r.Slot(record.RowResources).Values()
	return c, edit.Err()
}
