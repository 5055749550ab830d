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
	"github.com/relsync/relsync/internal/stores/ledger"
)

// pollInterval covers for an announcement that was lost.
const pollInterval = 250 * time.Millisecond

// ErrQueued means that a message is in the log and will be applied, but is not yet.
var ErrQueued = errors.New("the change is queued in the log, but no worker has applied it yet")

// Progress is what waiters hear of a batch.
type Progress struct {
	ledger.Checkpoint
	// Unsettled says that SpiceDB has the batch, and the ledger not yet.
	Unsettled bool `json:"unsettled,omitempty"`
}

// Announce tells waiters of progress.
func (d *Deployment) Announce(progress Progress) {
	data, _ := json.Marshal(progress)
	_ = d.Log.JS.Conn().Publish(names.Own(d.Name, "applied"), data)
}

// FollowWrites tells SpiceDB's client of each write that a worker announces, until the connection ends.
func FollowWrites(config Config) error {
	_, err := config.JS.Conn().Subscribe(names.Own(config.Log.Name, "applied"), func(message *nats.Msg) {
		var progress Progress
		if json.Unmarshal(message.Data, &progress) == nil {
			config.SpiceDB.NoteWrite(progress.Step, spicedb.Revision(progress.Token))
		}
	})
	return err
}

// Waiter waits for messages to be applied. It is safe for concurrent use.
type Waiter struct {
	d            *Deployment
	subscription *nats.Subscription
	next         atomic.Pointer[announcement]
}

// announcement is a link in a chain that each waiter follows from where it joined.
type announcement struct {
	made     chan struct{}
	progress Progress
	next     *announcement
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
func (d *Deployment) NewWaiter() (*Waiter, error) {
	w := &Waiter{d: d}
	w.next.Store(&announcement{made: make(chan struct{})})
	var err error
	w.subscription, err = d.Log.JS.Conn().Subscribe(names.Own(d.Name, "applied"), func(message *nats.Msg) {
		current := w.next.Load()
		if json.Unmarshal(message.Data, &current.progress) == nil {
			current.next = &announcement{made: make(chan struct{})}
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
	sequences, err := w.d.Log.Append(ctx, message)
	if err != nil {
		return Receipt{}, err
	}
	return w.await(ctx, sequences[0], link, pollInterval, tuplesOnly)
}

// Await waits until SpiceDB and the ledger have the log up to a sequence.
func (w *Waiter) Await(ctx context.Context, sequence uint64) (Receipt, error) {
	return w.await(ctx, sequence, w.next.Load(), 0, false)
}

func (w *Waiter) await(ctx context.Context, sequence uint64, link *announcement, firstPoll time.Duration, tuplesOnly bool) (Receipt, error) {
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
		w.d.SpiceDB.NoteWrite(checkpoint.Step, "")
		if receipt.Token = checkpoint.Token; checkpoint.LastLetter < sequence {
			return receipt, nil
		}
		if letter, err := w.d.Letters.Letter(ctx, sequence); err == nil {
			receipt.Letter = letter.Letter
			return receipt, nil
		}
	}
}

// poll returns the checkpoint if it is past a sequence of this very log.
func (w *Waiter) poll(ctx context.Context, sequence uint64) ledger.Checkpoint {
	checkpoint, err := w.d.Ledger.Checkpoint(ctx)
	if err != nil || checkpoint.Sequence < sequence || checkpoint.Rebuilding || w.d.Log.Continues(ctx, checkpoint.Position) != nil {
		return ledger.Checkpoint{}
	}
	return checkpoint
}
