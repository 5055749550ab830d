package deployment

import (
	"context"
	"encoding/json"
	"errors"
	"sync/atomic"
	"time"

	"github.com/relsync/relsync/internal/stores/spicedb"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/ledger"
)

// pollInterval covers for an announcement that was lost.
const pollInterval = 250 * time.Millisecond

// ErrQueued means that a message is in the log and will be applied, but is not yet.
var ErrQueued = errors.New("the change is queued in the log, but no worker has applied it yet")

// Announcement is what waiters hear of a batch.
type Announcement struct {
	ledger.Checkpoint
	// Unsettled says that SpiceDB has the batch, and the ledger not yet.
	Unsettled bool `json:"unsettled,omitempty"`
}

// Announcements carries word of each batch from the active worker to those who wait for one.
type Announcements struct {
	subject string
	log     *eventlog.Log
	ledger  *ledger.Ledger
	letters *deadletter.Store
	spiceDB *spicedb.Client
}

func announcementSubject(deployment string) string { return names.Own(deployment, "applied") }

// Announce tells waiters of progress.
func (a Announcements) Announce(progress Announcement) {
	data, _ := json.Marshal(progress)
	_ = a.log.JS.Conn().Publish(a.subject, data)
}

// FollowWrites tells SpiceDB's client of each write that a worker announces, until the connection ends.
func FollowWrites(config Config) error {
	_, err := config.JS.Conn().Subscribe(announcementSubject(config.Log.Name), func(message *nats.Msg) {
		var progress Announcement
		if json.Unmarshal(message.Data, &progress) == nil {
			config.SpiceDB.NoteWrite(progress.Step, spicedb.Revision(progress.Token))
		}
	})
	return err
}

// Waiter waits for messages to be applied. It is safe for concurrent use.
type Waiter struct {
	stores       Announcements
	subscription *nats.Subscription
	next         atomic.Pointer[link]
}

// link is a link in a chain that each waiter follows from where it joined.
type link struct {
	made     chan struct{}
	progress Announcement
	next     *link
}

// Receipt says what became of a message.
type Receipt struct {
	Sequence uint64
	// Token is a ZedToken at which SpiceDB holds the change.
	Token string
	// Letter has a state if the message was rejected or declined.
	Letter deadletter.Letter
}

// NewWaiter starts to listen for announcements.
func (a Announcements) NewWaiter() (*Waiter, error) {
	w := &Waiter{stores: a}
	w.next.Store(&link{made: make(chan struct{})})
	var err error
	w.subscription, err = a.log.JS.Conn().Subscribe(a.subject, func(message *nats.Msg) {
		current := w.next.Load()
		if json.Unmarshal(message.Data, &current.progress) == nil {
			current.next = &link{made: make(chan struct{})}
			w.next.Store(current.next)
			close(current.made)
		}
	})
	return w, err
}

// Close stops listening.
func (w *Waiter) Close() { _ = w.subscription.Unsubscribe() }

// Submit appends a message and waits until SpiceDB and the ledger have it.
func (w *Waiter) Submit(ctx context.Context, message *nats.Msg) (Receipt, error) {
	return w.submit(ctx, message, false)
}

// SubmitTuples is Submit for a change to nothing but tuples, so it need not wait for the ledger.
func (w *Waiter) SubmitTuples(ctx context.Context, message *nats.Msg) (Receipt, error) {
	return w.submit(ctx, message, true)
}

func (w *Waiter) submit(ctx context.Context, message *nats.Msg, tuplesOnly bool) (Receipt, error) {
	link := w.next.Load()
	sequences, err := w.stores.log.Append(ctx, message)
	if err != nil {
		return Receipt{}, err
	}
	return w.await(ctx, sequences[0], link, pollInterval, tuplesOnly)
}

// Await waits until SpiceDB and the ledger have the log up to a sequence.
func (w *Waiter) Await(ctx context.Context, sequence uint64) (Receipt, error) {
	return w.await(ctx, sequence, w.next.Load(), 0, false)
}

func (w *Waiter) await(ctx context.Context, sequence uint64, link *link, firstPoll time.Duration, tuplesOnly bool) (Receipt, error) {
	receipt := Receipt{Sequence: sequence}
	poll := time.NewTimer(firstPoll)
	defer poll.Stop()
	for {
		var checkpoint ledger.Checkpoint
		select {
		case <-ctx.Done():
			return receipt, ErrQueued
		case <-link.made:
			if p := link.progress; !p.Unsettled || tuplesOnly && p.LastLetter < sequence {
				checkpoint = p.Checkpoint
			}
			link = link.next
		case <-poll.C:
			checkpoint = w.poll(ctx, sequence)
			poll.Reset(pollInterval)
		}
		if checkpoint.Sequence < sequence {
			continue
		}
		w.stores.spiceDB.NoteWrite(checkpoint.Step, "")
		if receipt.Token = checkpoint.Token; checkpoint.LastLetter < sequence {
			return receipt, nil
		}
		if letter, err := w.stores.letters.Letter(ctx, sequence); err == nil {
			receipt.Letter = letter.Letter
			return receipt, nil
		}
	}
}

// poll returns the checkpoint if it is past a sequence of this very log.
func (w *Waiter) poll(ctx context.Context, sequence uint64) ledger.Checkpoint {
	checkpoint, err := w.stores.ledger.Checkpoint(ctx)
	if err != nil || checkpoint.Sequence < sequence || checkpoint.Rebuilding || w.stores.log.Continues(ctx, checkpoint.Position) != nil {
		return ledger.Checkpoint{}
	}
	return checkpoint
}
