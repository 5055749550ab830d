package worker

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/await"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/deployment"
)

const (
	// maxRequests is how many requests of one kind a worker has in hand. More wait in NATS's client.
	maxRequests    = 1024
	requestTimeout = 10 * time.Second
	// requestGrace lets the next worker apply what this one has appended before it stops.
	requestGrace = 2 * time.Second
)

// responder answers requests over NATS, on the active worker and on standbys alike.
type responder struct {
	*Worker
	d      *deployment.Deployment
	waiter *deployment.Waiter
}

// respond starts to answer requests. The function that it returns waits for those in hand.
func (w *Worker) respond(ctx context.Context, d *deployment.Deployment) (stop func(), err error) {
	r := &responder{Worker: w, d: d}
	if r.waiter, err = d.Announcements.NewWaiter(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var subscriptions []*nats.Subscription
	var inHand sync.RWMutex
	stop = func() {
		defer time.AfterFunc(requestGrace, cancel).Stop()
		for _, subscription := range subscriptions {
			closed := subscription.StatusChanged(nats.SubscriptionClosed)
			if subscription.Drain() == nil && w.config.NATS.IsConnected() {
				select {
				case <-closed:
				case <-ctx.Done():
				}
			}
		}
		inHand.Lock()
		defer inHand.Unlock()
		cancel()
		r.waiter.Close()
	}
	for subject, answer := range map[string]func(context.Context, []byte) []byte{
		names.Prefixed(w.config.SubjectPrefix, "auth.relationships.write.>"):  r.answerRelationships,
		names.Prefixed(w.config.SubjectPrefix, "auth.relationships.delete.>"): r.answerRelationships,
		names.Own(d.Name, await.Subject):                                      r.answerAwait,
	} {
		slots := make(chan struct{}, maxRequests)
		subscription, err := w.config.NATS.QueueSubscribe(subject, names.Own(d.Name, "workers"), func(request *nats.Msg) {
			slots <- struct{}{}
			inHand.RLock()
			go func() {
				defer inHand.RUnlock()
				ctx, cancel := context.WithTimeout(ctx, requestTimeout)
				defer cancel()
				_ = request.Respond(answer(ctx, request.Data)) // the caller times out if it hears nothing
				<-slots
			}()
		})
		if err != nil {
			stop()
			return nil, err
		}
		subscriptions = append(subscriptions, subscription)
	}
	rollCalls, err := d.RollCall.Answer(w.self)
	if err != nil {
		stop()
		return nil, err
	}
	subscriptions = append(subscriptions, rollCalls)
	return stop, nil
}

func (w *Worker) self() deployment.Worker {
	self := deployment.Worker{Name: w.config.Instance}
	if err := w.Ready(); err != nil {
		self.Problem = err.Error()
	}
	return self
}
