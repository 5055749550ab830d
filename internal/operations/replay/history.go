package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/policylog"
	"github.com/relsync/relsync/internal/stores/stream"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

// maxPending is how much of a backlog a Present folds in memory.
const maxPending = 10_000

// Present is the state at the end of the log, for reading a few resources. It must be closed.
type Present struct {
	translator.State
	Policy *policylog.Version
	// Applied is how far workers have got, and Sequence how far the state is.
	Applied, Sequence uint64
	Close             func()

	d *deployment.Deployment
}

// OpenPresent reads from the ledger, under whatever is waiting. Only if that cannot be done does it load the whole state.
func OpenPresent(ctx context.Context, d *deployment.Deployment, options Options) (*Present, error) {
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	if checkpoint.Version == ledger.Version && checkpoint.Exists() && !checkpoint.Rebuilding && d.Log.Continues(ctx, checkpoint.Position) == nil {
		if p, err := fromLiveLedger(ctx, d, checkpoint); !errors.Is(err, errFound) {
			return p, err
		}
	}
	r, err := with(ctx, d, options, func(r *Replay) error { return r.CatchUp(ctx, End) })
	if err != nil {
		return nil, err
	}
	return &Present{r.State, r.Policy, r.view.Cursor.Sequence, r.At.Sequence, r.Close, d}, nil
}

func fromLiveLedger(ctx context.Context, d *deployment.Deployment, checkpoint ledger.Checkpoint) (*Present, error) {
	policy, err := d.PolicyAt(ctx, checkpoint)
	if err != nil {
		return nil, err
	}
	var pending translator.Batch
	p := &Present{pending.Over(d.Live(ctx, checkpoint)), policy, checkpoint.Sequence, checkpoint.Sequence, func() {}, d}
	// A running worker gets there sooner, and would change the ledger under this fold.
	if holder, err := d.Lease.Holder(ctx); err != nil || holder.Name != "" {
		return p, err
	}
	reader := fold.Reader{Policies: d.Policies, Policy: policy}
	return p, d.Log.Scan(ctx, checkpoint.Sequence+1, End, func(message stream.Message) error {
		entry, err := reader.Prepare(ctx, message)
		if err != nil || entry.Turn() || message.Sequence > checkpoint.Sequence+maxPending {
			return cmp.Or(err, errFound)
		}
		result, err := d.Folder().Step(p, entry)
		pending.Add(result.Effect)
		p.Policy, p.Sequence = entry.Policy, entry.Sequence
		return err
	})
}

// History is the answer of relsync history.
type History struct {
	Resource string         `json:"resource"`
	Events   []HistoryEvent `json:"events"`
	// From is the first sequence that the log holds, and so the history.
	From uint64 `json:"from"`
	// Tuples are those that SpiceDB has on the resource now, and for a role, binding or member those that name it.
	Tuples []string `json:"tuples"`
}

// HistoryEvent is what one message did.
type HistoryEvent struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Verb     string    `json:"verb"`
	// Resource is the one that the event is about, which may be another.
	Resource string            `json:"resource"`
	Outcome  translator.Status `json:"outcome"`
	Reason   translator.Reason `json:"reason,omitempty"`
	Detail   string            `json:"detail,omitempty"`
	// Pending says that no worker has got to the event yet.
	Pending bool `json:"pending,omitempty"`
	TupleChanges
}

// TupleChanges lists tuples in SpiceDB's notation.
type TupleChanges struct {
	Added   []string `json:"added,omitempty"`
	Removed []string `json:"removed,omitempty"`
}

// ChangesOf lists some updates.
func ChangesOf(updates []translator.Update, namespace string) (c TupleChanges) {
	for _, update := range updates {
		if update.Delete {
			c.Removed = append(c.Removed, update.Text(namespace))
		} else {
			c.Added = append(c.Added, update.Text(namespace))
		}
	}
	return c
}

// History reads a resource's trail, and for each step its message.
func (p *Present) History(ctx context.Context, written string) (History, error) {
	log, err := p.d.Log.State(ctx)
	id, kind, unknown := p.Policy.Policy.ParseID(written)
	h := History{Resource: p.Policy.Policy.ShowID(id), From: log.First, Tuples: []string{}}
	if err != nil || errors.Is(unknown, policy.ErrInvalidID) {
		return h, cmp.Or(err, unknown)
	}
	if h.Events, err = p.events(ctx, id, log.First); err != nil || unknown != nil {
		return h, cmp.Or(err, map[bool]error{true: unknown}[len(h.Events) == 0])
	}
	object := translator.Object{Type: kind.Name, ID: id}
	filters := []translator.Filter{{Resource: object}}
	if translator.Concerns(kind) {
		filters = append(filters, translator.Filter{Subject: object})
	}
	stored, err := p.d.SpiceDB.ReadEach(ctx, filters)
	for _, tuple := range slices.Concat(stored...) {
		h.Tuples = append(h.Tuples, tuple.Text(p.d.SpiceDB.Namespace()))
	}
	slices.Sort(h.Tuples)
	return h, err
}

func (p *Present) events(ctx context.Context, id string, from uint64) ([]HistoryEvent, error) {
	state := translator.NewEdit(p)
	steps := slices.DeleteFunc(state.Get(id).Trail(), func(s record.Step) bool { return s.Sequence < from })
	messages := make([]stream.Message, len(steps))
	var group errgroup.Group
	group.SetLimit(16)
	for i, step := range steps {
		group.Go(func() (err error) {
			messages[i], err = p.d.Log.At(ctx, step.Sequence)
			return err
		})
	}
	if err := cmp.Or(group.Wait(), state.Err()); err != nil {
		return nil, err
	}
	events := []HistoryEvent{}
	for i, step := range steps {
		// A message that was deleted from the log is gone from the history too.
		if messages[i].Sequence == 0 {
			continue
		}
		decoded, err := p.d.Log.Decode(messages[i])
		entry := fold.Prepare(messages[i], decoded, p.Policy)
		if entry.Origin == translator.Reconciled {
			entry.Verb = string(translator.Reconciled)
		}
		e := HistoryEvent{
			step.Sequence, messages[i].Time.UTC(), cmp.Or(entry.Verb, string(decoded.Kind)), entry.Resource,
			cmp.Or(translator.Status(step.Status), translator.Applied), translator.Reason(step.Reason), step.Detail, step.Sequence > p.Applied,
			TupleChanges{p.texts(id, step.Added), p.texts(id, step.Removed)},
		}
		if marker := decoded.Marker; marker != nil {
			var letter deadletter.Letter
			letter, err = fold.Letter(state, marker.Sequence)
			e.Resource, e.Verb = letter.Resource, fmt.Sprint(map[bool]string{false: "retry of ", true: "drop of "}[marker.Drop], marker.Sequence)
		}
		if events = append(events, e); err != nil {
			return nil, err
		}
	}
	return events, nil
}

func (p *Present) texts(id string, relative []string) (texts []string) {
	for _, value := range relative {
		texts = append(texts, translator.TupleAt(record.Place{ID: id, Slot: record.Grants, Value: value}).Text(p.d.SpiceDB.Namespace()))
	}
	return texts
}
