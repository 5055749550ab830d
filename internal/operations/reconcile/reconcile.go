// Package reconcile compares the state with an export of its source, and appends corrections to the log.
//
// A correction takes the place in the log at which the export began. So the
// translator's usual rules make it yield to all that came after, however late that is.
package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// maxListed bounds the differences that a Result names.
const maxListed = 1000

// Request is what an operator asks. It has a Type or a Table.
type Request struct {
	wholestate.Options
	Type, Table string
	Export      io.Reader
	// Subject is the one that mappings see the export's events on, or empty.
	Subject string
	// AsOf is the last sequence of the log when the export began.
	AsOf uint64
	By   string
}

// Kind is how something differs.
type Kind string

// The kinds.
const (
	Missing   Kind = "missing"
	Different Kind = "different"
	LeftOver  Kind = "left over"
)

// Difference is one resource or row.
type Difference struct {
	Kind Kind   `json:"kind"`
	ID   string `json:"id"`
	wholestate.TupleChanges
}

// Result says what a reconcile finds.
type Result struct {
	AsOf uint64 `json:"as_of"`
	// Listed counts the resources or rows in the export, and LeftAlone those that differ and have changed since.
	Listed    int `json:"listed"`
	Missing   int `json:"missing"`
	Different int `json:"different"`
	LeftOver  int `json:"left_over"`
	LeftAlone int `json:"left_alone"`
	// Tuples counts those that the type or table has now.
	Tuples int `json:"tuples"`
	Add    int `json:"add"`
	Remove int `json:"remove"`
	// Unspoken lists the relations that have tuples, and of which the export says nothing. They stay.
	Unspoken []string `json:"unspoken"`
	// Silent says that it speaks of no relation at all.
	Silent bool `json:"-"`
	// Differences lists up to 1,000.
	Differences []Difference `json:"differences"`
	// Corrections counts the messages, and Last is the sequence of the last once they are appended.
	Corrections int    `json:"corrections"`
	Last        uint64 `json:"last"`
}

// Plan is a reconcile that has been worked out and not yet written. It must be closed.
type Plan struct {
	Result

	request Request
	d       *deployment.Deployment
	state   *wholestate.Draft
	// staged is the export in the order of the state, and messages are the corrections.
	staged, messages *scratch.Space
	lines            uint64
}

// Errors to match with errors.Is.
var (
	// ErrExport means that the export cannot be trusted to be whole.
	ErrExport  = errors.New("nothing was changed")
	ErrUnknown = errors.New("there is nothing to reconcile")
)

// Prepare reads the export and the state. It writes nothing.
func Prepare(ctx context.Context, d *deployment.Deployment, request Request) (*Plan, error) {
	state, err := wholestate.OpenDraft(ctx, d, request.Options)
	if err != nil {
		return nil, err
	}
	if request.Progress == nil {
		request.Progress = func(string, uint64, uint64) {}
	}
	p := &Plan{
		Result: Result{AsOf: request.AsOf, Unspoken: []string{}, Differences: []Difference{}}, request: request,
		d: d, state: state, staged: state.NewSpace(), messages: state.NewSpace(),
	}
	if err := p.prepare(ctx); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Plan) prepare(ctx context.Context) error {
	newSubject := p.resources
	if p.request.Table != "" {
		newSubject = p.rows
	}
	s, err := newSubject()
	if err == nil {
		err = p.stage(ctx, s)
	}
	if err == nil {
		err = p.join(ctx, s)
	}
	return err
}

// Close frees the scratch store.
func (p *Plan) Close() { p.state.Close() }

// Clean reports whether there is nothing to correct.
func (r Result) Clean() bool { return r.Corrections == 0 }

// correct tries the commands for one resource or row, and keeps those that change anything.
func (p *Plan) correct(kind Kind, shown string, commands ...eventlog.Command) error {
	difference, kept, yielded := Difference{Kind: kind, ID: shown}, 0, false
	for _, command := range commands {
		command.AsOf, command.Actor = p.AsOf, p.request.By
		event := command.Event(planner.Reconciled)
		event.Logged = time.Now()
		effect, err := engine.Apply(p.state, planner.Plan(p.state.Policy.Policy, event))
		if err != nil {
			return err
		} else if effect.Outcome.Status == outcome.Rejected {
			return fmt.Errorf("%w: %s: %s", ErrExport, shown, effect.Outcome.Detail)
		}
		yielded = yielded || effect.Outcome.Reason == outcome.Superseded
		if changes, err := p.changes(effect); err != nil {
			return err
		} else if !changes {
			continue
		}
		message := p.d.Log.CommandMessage(planner.Reconciled, command)
		if limit := p.d.Log.JS.Conn().MaxPayload(); int64(len(message.Data)) > limit {
			return fmt.Errorf("%w: the correction for %s is larger than NATS's limit of %d bytes", ErrExport, shown, limit)
		}
		if err := cmp.Or(p.state.Put(effect.Records), p.messages.Set(fmt.Sprintf("%012d", p.Corrections), message.Data)); err != nil {
			return err
		}
		p.Corrections, kept = p.Corrections+1, kept+1
		p.count(&difference, fold.Net(effect.Updates))
	}
	if kept > 0 {
		*map[Kind]*int{Missing: &p.Missing, Different: &p.Different, LeftOver: &p.LeftOver}[kind]++
	} else if yielded {
		p.LeftAlone++
	}
	if kept > 0 && len(p.Differences) < maxListed {
		p.Differences = append(p.Differences, difference)
	}
	return nil
}

func (p *Plan) count(difference *Difference, updates []tuple.Update) {
	const shown = 100
	for _, update := range updates {
		list, count := &difference.Added, &p.Add
		if update.Delete {
			list, count = &difference.Removed, &p.Remove
		}
		if *count++; len(p.Differences) < maxListed && len(*list) < shown {
			*list = append(*list, update.Text(p.d.SpiceDB.Namespace()))
		}
	}
}

// changes reports whether an effect does more than note positions.
func (p *Plan) changes(effect engine.Effect) (bool, error) {
	if len(effect.Updates) > 0 || effect.Outcome.Status != outcome.Applied {
		return len(effect.Updates) > 0, nil
	}
	var after engine.Batch
	after.Add(effect)
	states := [2]engine.State{p.state, after.Over(p.state)}
	for key := range effect.Records {
		if class, _ := record.SplitKey(key); class != record.Records {
			continue
		}
		var meanings [2]meaning
		for i, state := range states {
			var err error
			if meanings[i], err = meaningOf(state, key); err != nil {
				return false, err
			}
		}
		if !reflect.DeepEqual(meanings[0], meanings[1]) {
			return true, nil
		}
	}
	return false, nil
}

// meaning is what a record says, beside tuples.
type meaning struct {
	engine.Details
	gives []string
}

func meaningOf(state engine.State, id string) (m meaning, err error) {
	edit := record.NewEdit(state.Records)
	m.Details, err = engine.DetailsOf(edit.Read(id)[0])
	m.UpdatedAt, m.UpdatedBy = time.Time{}, ""
	for _, gift := range edit.Get(id).Slot(record.RowTuples).All() {
		m.gives = append(m.gives, fmt.Sprint(gift.Value, gift.CountEpoch != 0))
	}
	m.gives = slices.Concat(m.gives, edit.Get(id).Slot(record.RowResources).Values())
	return m, cmp.Or(err, edit.Err())
}

// Write appends the corrections. If it is cut short, those that were appended are right by themselves.
func (p *Plan) Write(ctx context.Context) error {
	const atOnce, bytesAtOnce = 2000, 4 << 20
	var chunk []*nats.Msg
	size, done := 0, 0
	flush := func() error {
		sequences, err := p.d.Log.Append(ctx, chunk...)
		if chunk, size, done = nil, 0, done+len(sequences); len(sequences) > 0 {
			p.Last = sequences[len(sequences)-1]
		}
		p.request.Progress("appending corrections", uint64(done), uint64(p.Corrections))
		return err
	}
	err := p.messages.Each(scratch.Range{}, func(_ string, data []byte) error {
		chunk, size = append(chunk, &nats.Msg{Subject: p.d.Log.Subject(eventlog.Kind(planner.Reconciled)), Data: slices.Clone(data)}), size+len(data)
		if len(chunk) < atOnce && size < bytesAtOnce {
			return nil
		}
		return flush()
	})
	if err == nil {
		err = flush()
	}
	if err != nil {
		return fmt.Errorf("%w; %d corrections were appended, and it is safe to run this again", err, done)
	}
	return nil
}
