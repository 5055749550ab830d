package translator

import (
	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/tuple"
)

// State is what is known before an event.
type State interface {
	// Records returns one record for each key, nil where there is none. A key is a resource's ID, or one that an Effect gave.
	Records(ids ...string) ([]Record, error)
	// Tuples returns the stored tuples that match, whoever wrote them.
	Tuples(Filter) ([]Tuple, error)
}

// Effect is all that one event changes. A rejected event has one too.
type Effect struct {
	Outcome Outcome
	Records map[string]Record
	// Updates apply in order.
	Updates []Update
}

// Batch is the net effect of consecutive events. The zero value is empty.
type Batch struct {
	batch engine.Batch
	// records has the batch's records under their public type.
	records map[string]Record
}

// Add folds the next event's effect in. For each tuple the last word counts.
func (b *Batch) Add(effect Effect) {
	b.batch.Add(engine.Effect{Records: convertRecords[[]byte](effect.Records), Updates: engineUpdates(effect.Updates)})
	if b.records == nil {
		b.records = map[string]Record{}
	}
	for key, stored := range effect.Records {
		b.records[key] = stored
	}
}

// Len returns how many updates the batch has, and how many of them delete.
func (b *Batch) Len() (updates, deletes int) { return b.batch.Len() }

// Records returns the changed records. The caller must not modify the map.
func (b *Batch) Records() map[string]Record { return b.records }

// Updates returns one update for each tuple, in an order that is safe to write in pieces
// under a schema with no exclusion: deletes, then caveated tuples, which may narrow a grant, then the rest.
func (b *Batch) Updates() []Update { return publicUpdates(b.batch.Updates()) }

// Over returns the state after the batch. The base may hold the batch already.
func (b *Batch) Over(base State) State { return publicState{b.batch.Over(engineState{base})} }

// engineState lets the engine read a caller's State.
type engineState struct{ state State }

func (s engineState) Records(keys ...string) ([][]byte, error) {
	records, err := s.state.Records(keys...)
	return convertAll(records, func(r Record) []byte { return r }), err
}

func (s engineState) Tuples(filter tuple.Filter) ([]tuple.Tuple, error) {
	tuples, err := s.state.Tuples(Filter(filter))
	return convertAll(tuples, Tuple.Internal), err
}

// publicState lets a caller read one of the engine's states.
type publicState struct{ state engine.State }

func (s publicState) Records(ids ...string) ([]Record, error) {
	records, err := s.state.Records(ids...)
	return convertAll(records, func(r []byte) Record { return r }), err
}

func (s publicState) Tuples(filter Filter) ([]Tuple, error) {
	tuples, err := s.state.Tuples(tuple.Filter(filter))
	return convertAll(tuples, FromInternal), err
}

func convertAll[From, To any](values []From, convert func(From) To) []To {
	if values == nil {
		return nil
	}
	converted := make([]To, len(values))
	for i, value := range values {
		converted[i] = convert(value)
	}
	return converted
}

func convertRecords[To, From ~[]byte](records map[string]From) map[string]To {
	converted := make(map[string]To, len(records))
	for key, stored := range records {
		converted[key] = To(stored)
	}
	return converted
}

func publicUpdates(updates []tuple.Update) []Update {
	return convertAll(updates, func(u tuple.Update) Update { return Update{Tuple: FromInternal(u.Tuple), Delete: u.Delete} })
}

func engineUpdates(updates []Update) []tuple.Update { return convertAll(updates, Update.internal) }

func (u Update) internal() tuple.Update { return tuple.Update{Tuple: u.Internal(), Delete: u.Delete} }
