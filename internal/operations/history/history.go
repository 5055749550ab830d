// Package history says what each message did to one resource, and what tuples it has now.
package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/stream"
)

// History is the answer of relsync history.
type History struct {
	Resource string  `json:"resource"`
	Events   []Event `json:"events"`
	// From is the first sequence that the log holds, and so the history.
	From uint64 `json:"from"`
	// Tuples are those that SpiceDB has on the resource now, and for a role, binding or member those that name it.
	Tuples []string `json:"tuples"`

	// Object has no type if the policy does not know the resource. On are its own tuples, and Naming those that have it as their subject.
	Object     tuple.Object  `json:"-"`
	On, Naming []tuple.Tuple `json:"-"`
	// Earlier says that a glance has left events out.
	Earlier bool `json:"-"`
}

// Event is what one message did.
type Event struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Verb     string    `json:"verb"`
	// Resource is the one that the event is about, which may be another.
	Resource string         `json:"resource"`
	Outcome  outcome.Status `json:"outcome"`
	Reason   outcome.Reason `json:"reason,omitempty"`
	Detail   string         `json:"detail,omitempty"`
	// Pending says that no worker has got to the event yet.
	Pending bool `json:"pending,omitempty"`
	// By names the operator behind a retry, a drop or a correction.
	By string `json:"by,omitempty"`
	wholestate.TupleChanges
}

// Request names a resource as people write it.
type Request struct {
	wholestate.Options
	Resource string
	// Glance, if set, reads at most that many events and tuples of each kind, and for any type those that name it.
	Glance int
}

type reader struct {
	*wholestate.Present
	d *deployment.Deployment
}

// Read reads a resource's trail, and for each step its message.
func Read(ctx context.Context, d *deployment.Deployment, request Request) (History, error) {
	present, err := wholestate.OpenPresent(ctx, d, request.Options)
	if err != nil {
		return History{}, err
	}
	defer present.Close()
	log, err := d.Log.State(ctx)
	id, kind, unknown := present.Policy.Policy.ParseID(request.Resource)
	h := History{Resource: present.Policy.Policy.ShowID(id), From: log.First, Tuples: []string{}, Object: tuple.Object{ID: id}}
	if err != nil || errors.Is(unknown, policy.ErrInvalidID) {
		return h, cmp.Or(err, unknown)
	}
	r := reader{present, d}
	if err = r.events(ctx, &h, request.Glance); err != nil || unknown != nil {
		return h, cmp.Or(err, map[bool]error{true: unknown}[len(h.Events) == 0])
	}
	h.Object.Type = kind.Name
	h.On, err = d.SpiceDB.ReadFirst(ctx, tuple.Filter{Resource: h.Object}, uint32(request.Glance))
	if err == nil && (policy.HistoryShowsReferences(kind) || request.Glance > 0) {
		h.Naming, err = d.SpiceDB.ReadFirst(ctx, tuple.Filter{Subject: h.Object}, uint32(request.Glance))
	}
	for _, tuple := range slices.Concat(h.On, h.Naming) {
		h.Tuples = append(h.Tuples, tuple.Text(d.SpiceDB.Namespace()))
	}
	slices.Sort(h.Tuples)
	return h, err
}

func (r reader) events(ctx context.Context, h *History, glance int) error {
	state := record.NewEdit(r.Present.Records)
	steps := slices.DeleteFunc(state.Get(h.Object.ID).History(glance), func(s record.HistoryEntry) bool { return s.Sequence < h.From })
	if h.Earlier = glance > 0 && len(steps) > glance; h.Earlier {
		steps = steps[len(steps)-glance:]
	}
	messages := make([]stream.Message, len(steps))
	var group errgroup.Group
	group.SetLimit(16)
	for i, step := range steps {
		group.Go(func() (err error) {
			messages[i], err = r.d.Log.At(ctx, step.Sequence)
			return err
		})
	}
	err := cmp.Or(group.Wait(), state.Err())
	h.Events = []Event{}
	for i := 0; i < len(steps) && err == nil; i++ {
		// A message that was deleted from the log is gone from the history too.
		if messages[i].Sequence != 0 {
			var e Event
			e, err = r.event(state, h.Object.ID, steps[i], messages[i])
			h.Events = append(h.Events, e)
		}
	}
	return err
}

func (r reader) event(state *record.Edit, id string, step record.HistoryEntry, message stream.Message) (Event, error) {
	decoded, err := r.d.Log.Decode(message)
	entry := fold.Prepare(message, decoded, r.Policy)
	e := Event{
		Sequence: step.Sequence, Time: message.Time.UTC(), Verb: cmp.Or(entry.Verb, string(decoded.Kind)), Resource: entry.Resource,
		Outcome: cmp.Or(outcome.Status(step.Status), outcome.Applied), Reason: outcome.Reason(step.Reason), Detail: step.Detail,
		Pending: step.Sequence > r.Applied, TupleChanges: wholestate.TupleChanges{Added: r.texts(id, step.Added), Removed: r.texts(id, step.Removed)},
	}
	if entry.Origin == planner.Reconciled {
		e.Verb, e.By = string(planner.Reconciled), strings.TrimPrefix(decoded.Event.Actor, "reconcile by ")
	}
	if marker := decoded.Marker; marker != nil {
		letter, err := fold.Letter(state, marker.Sequence)
		e.Resource, e.By, e.Verb = letter.Resource, marker.By, fmt.Sprint(map[bool]string{false: "retry of ", true: "drop of "}[marker.Drop], marker.Sequence)
		return e, err
	}
	return e, err
}

func (r reader) texts(id string, relative []string) (texts []string) {
	for _, value := range relative {
		texts = append(texts, record.DecodeTuple(value, id).Text(r.d.SpiceDB.Namespace()))
	}
	return texts
}

// Result says what came of the event, in a few words.
func (e Event) Result() string {
	result := string(e.Outcome)
	if e.Reason != "" {
		result += fmt.Sprintf(" (%s): %s", e.Reason, e.Detail)
	}
	if e.Pending {
		result = "pending; will be " + result
	}
	if e.By != "" {
		result += ", by " + e.By
	}
	return result
}
