package deployment

import (
	"context"
	"encoding/json"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/ledger"
)

// pollInterval is how often a waiter reads the ledger, in case an announcement was lost.
const pollInterval = 250 * time.Millisecond

// ErrQueued means that a message is in the log and will be applied, but is not yet.
var ErrQueued = errors.New("the change is queued in the log, but no worker has applied it yet")

// Waiter waits for messages to be applied. It is safe for concurrent use.
type Waiter struct {
	stores       Announcements
	subscription *nats.Subscription
	// upcoming is the link that the next announcement will fill.
	upcoming atomic.Pointer[link]
}

// link is one announcement in a chain. Each call follows the chain from where it joined, so it
// misses none, and a slow call holds up no other.
type link struct {
	// filled is closed once the other fields are set.
	filled       chan struct{}
	announcement Announcement
	next         *link
}

func newLink() *link { return &link{filled: make(chan struct{})} }

// goal is the stores that must have a message before a wait ends.
type goal uint8

const (
	inSpiceDBAndLedger goal = iota
	inSpiceDB
)

// accepts reports whether an announcement counts in a wait for a message. If the message may have a
// dead letter, only a settled batch does, because the letter is not stored before that.
func (g goal) accepts(announcement Announcement, sequence uint64) bool {
	if !announcement.Unsettled {
		return true
	}
	return g == inSpiceDB && announcement.LastLetter < sequence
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
	w.upcoming.Store(newLink())
	var err error
	w.subscription, err = a.log.JS.Conn().Subscribe(a.subject, w.receive)
	return w, err
}

// receive adds an announcement to the chain. NATS calls it for one message at a time.
func (w *Waiter) receive(message *nats.Msg) {
	current := w.upcoming.Load()
	if err := json.Unmarshal(message.Data, &current.announcement); err != nil {
		return
	}
	current.next = newLink()
	w.upcoming.Store(current.next)
	close(current.filled)
}

// Close stops listening.
func (w *Waiter) Close() { _ = w.subscription.Unsubscribe() }

// Submit appends a message and waits until SpiceDB and the ledger have it.
func (w *Waiter) Submit(ctx context.Context, message *nats.Msg) (Receipt, error) {
	return w.submit(ctx, message, inSpiceDBAndLedger)
}

// SubmitTuples is Submit for a change to nothing but tuples, so it need not wait for the ledger.
func (w *Waiter) SubmitTuples(ctx context.Context, message *nats.Msg) (Receipt, error) {
	return w.submit(ctx, message, inSpiceDB)
}

func (w *Waiter) submit(ctx context.Context, message *nats.Msg, until goal) (Receipt, error) {
	// Joining the chain before the append means that the announcement cannot be missed, so the first poll can wait.
	joined := w.upcoming.Load()
	sequences, err := w.stores.log.Append(ctx, message)
	if err != nil {
		return Receipt{}, err
	}
	return w.await(ctx, sequences[0], until, joined, pollInterval)
}

// Await waits until SpiceDB and the ledger have the log up to a sequence.
func (w *Waiter) Await(ctx context.Context, sequence uint64) (Receipt, error) {
	const pollAtOnce = 0 // The message may have been applied long ago.
	return w.await(ctx, sequence, inSpiceDBAndLedger, w.upcoming.Load(), pollAtOnce)
}

// await follows the announcements from a link on, and polls the ledger, until either shows the message.
func (w *Waiter) await(ctx context.Context, sequence uint64, until goal, current *link, firstPoll time.Duration) (Receipt, error) {
	receipt := Receipt{Sequence: sequence}
	poll := time.NewTimer(firstPoll)
	defer poll.Stop()
	for {
		var checkpoint ledger.Checkpoint
		select {
		case <-ctx.Done():
			return receipt, ErrQueued
		case <-current.filled:
			if until.accepts(current.announcement, sequence) {
				checkpoint = current.announcement.Checkpoint
			}
			current = current.next
		case <-poll.C:
			checkpoint = w.poll(ctx, sequence)
			poll.Reset(pollInterval)
		}
		if checkpoint.Sequence < sequence {
			continue
		}
		w.stores.spiceDB.NoteWrite(checkpoint.Step, "")
		receipt.Token = checkpoint.Token
		if checkpoint.LastLetter < sequence {
			return receipt, nil
		}
		stored, err := w.stores.letters.Letter(ctx, sequence)
		if err != nil {
			continue // The next announcement or poll tries again.
		}
		receipt.Letter = stored.Letter
		return receipt, nil
	}
}

// poll returns the ledger's checkpoint if it has reached a sequence, and otherwise the zero value.
func (w *Waiter) poll(ctx context.Context, sequence uint64) ledger.Checkpoint {
	checkpoint, err := w.stores.ledger.Checkpoint(ctx)
	if err != nil || checkpoint.Sequence < sequence || checkpoint.Rebuilding {
		return ledger.Checkpoint{}
	}
	// The checkpoint may be of an earlier log with the same name.
	if err := w.stores.log.Continues(ctx, checkpoint.Position); err != nil {
		return ledger.Checkpoint{}
	}
	return checkpoint
}
