package history

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Event is what one message did.
type Event struct {
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Verb     string    `json:"verb"`
	// Resource is the one that the event is about. An event about another resource can change this
	// one's tuples too.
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

// eventReader puts one resource's events together. Its record says what each message did, and the
// log says what the message was.
type eventReader struct {
	log       *eventlog.Log
	present   *wholestate.Present
	records   *record.Edit
	namespace string
	id        string
}

func newEventReader(log *eventlog.Log, present *wholestate.Present, namespace, id string) eventReader {
	return eventReader{
		log:       log,
		present:   present,
		records:   record.NewEdit(present.Records),
		namespace: namespace,
		id:        id,
	}
}

// read returns the events from a sequence on, or only the newest if there are more than a limit.
func (r eventReader) read(ctx context.Context, from uint64, limit int) (events []Event, truncated bool, err error) {
	// History counts pages, not entries. As many pages as the limit are enough.
	entries := r.records.Get(r.id).History(limit)
	entries = slices.DeleteFunc(entries, func(e record.HistoryEntry) bool { return e.Position < from })
	truncated = limit > 0 && len(entries) > limit
	if truncated {
		entries = entries[len(entries)-limit:]
	}
	messages, err := r.messagesOf(ctx, entries)
	if err != nil {
		return nil, false, err
	}
	if err := r.records.Err(); err != nil {
		return nil, false, err
	}
	events = []Event{}
	for i, entry := range entries {
		// A message that was deleted from the log is gone from the history too.
		if messages[i].Sequence == 0 {
			continue
		}
		event, err := r.eventOf(entry, messages[i])
		if err != nil {
			return nil, false, err
		}
		events = append(events, event)
	}
	return events, truncated, nil
}

func (r eventReader) messagesOf(ctx context.Context, entries []record.HistoryEntry) ([]stream.Message, error) {
	const readsAtOnce = 16
	messages := make([]stream.Message, len(entries))
	var group errgroup.Group
	group.SetLimit(readsAtOnce)
	for i, entry := range entries {
		group.Go(func() (err error) {
			messages[i], err = r.log.At(ctx, entry.Position)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	return messages, nil
}

func (r eventReader) eventOf(entry record.HistoryEntry, message stream.Message) (Event, error) {
	decoded, err := r.log.Decode(message)
	if err != nil {
		return Event{}, err
	}
	prepared := fold.Prepare(message, decoded, r.present.Policy)
	event := Event{
		Sequence: entry.Position,
		Time:     message.Time.UTC(),
		Verb:     cmp.Or(prepared.Verb, string(decoded.Kind)),
		Resource: prepared.Resource,
		// The usual status is stored as nothing.
		Outcome:      cmp.Or(outcome.Status(entry.Status), outcome.Applied),
		Reason:       outcome.Reason(entry.Reason),
		Detail:       entry.Detail,
		Pending:      entry.Position > r.present.Applied,
		TupleChanges: wholestate.TupleChanges{Added: r.texts(entry.Added), Removed: r.texts(entry.Removed)},
	}
	if prepared.Origin == planner.Reconciled {
		event.Verb = string(planner.Reconciled)
		event.By = strings.TrimPrefix(decoded.Event.Actor, "reconcile by ")
	}
	if marker := decoded.Marker; marker != nil {
		letter, err := fold.Letter(r.records, marker.Sequence)
		if err != nil {
			return Event{}, err
		}
		event.Verb = verbOf(marker)
		event.Resource = letter.Resource
		event.By = marker.By
	}
	return event, nil
}

func verbOf(marker *eventlog.Marker) string {
	if marker.Drop {
		return fmt.Sprintf("drop of %d", marker.Sequence)
	}
	return fmt.Sprintf("retry of %d", marker.Sequence)
}

// texts returns tuples that the record stores in SpiceDB's notation.
func (r eventReader) texts(encoded []string) []string {
	var texts []string
	for _, value := range encoded {
		texts = append(texts, record.DecodeTuple(value, r.id).Text(r.namespace))
	}
	return texts
}
