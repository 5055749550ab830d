package worker

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/await"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

const (
	// maxRequests is how many requests of one kind a worker answers at a time. More wait in NATS's client.
	maxRequests    = 1024
	requestTimeout = 10 * time.Second
	// requestGrace lets the next worker apply what this one has appended before it stops.
	requestGrace = 2 * time.Second
)

// responder answers requests over NATS, on the active worker and on standbys alike.
type responder struct {
	conn *nats.Conn
	// queue is the queue group in which the workers share the requests.
	queue  string
	waiter *deployment.Waiter
	// ctx is that of all requests. It outlasts the worker's by up to requestGrace.
	ctx    context.Context
	cancel context.CancelFunc

	subscriptions []*nats.Subscription
	// inFlight is locked for reading by each request, so that stop can wait for them all.
	inFlight sync.RWMutex
}

// route says what answers the requests on a subject.
type route struct {
	subject string
	answer  func(ctx context.Context, request []byte) (reply []byte)
}

// startResponder starts to answer requests and roll calls.
func (w *Worker) startResponder(
	ctx context.Context, log *eventlog.Log, announcements deployment.Announcements, rollCall deployment.RollCall,
) error {
	waiter, err := announcements.NewWaiter()
	if err != nil {
		return err
	}
	r := &responder{conn: log.JS.Conn(), queue: names.Own(w.config.Name, "workers"), waiter: waiter}
	r.ctx, r.cancel = context.WithCancel(context.WithoutCancel(ctx))
	for _, route := range w.routes(log, waiter) {
		if err := r.subscribe(route); err != nil {
			r.stop()
			return err
		}
	}
	rollCalls, err := rollCall.Answer(w.describe)
	if err != nil {
		r.stop()
		return err
	}
	r.subscriptions = append(r.subscriptions, rollCalls)
	w.responder = r
	return nil
}

func (w *Worker) stopResponder() {
	if w.responder != nil {
		w.responder.stop()
		w.responder = nil
	}
}

func (w *Worker) routes(log *eventlog.Log, waiter *deployment.Waiter) []route {
	relationships := &relationshipHandler{
		log:        log,
		waiter:     waiter,
		lastOpened: w.lastOpened.Load,
		policy:     w.policy,
		requests:   w.metrics.requests,
		logger:     w.logger,
	}
	awaits := &awaitHandler{waiter: waiter, lastOpened: w.lastOpened.Load}
	return []route{
		{subject: names.Prefixed(w.config.SubjectPrefix, "auth.relationships.write.>"), answer: relationships.answer},
		{subject: names.Prefixed(w.config.SubjectPrefix, "auth.relationships.delete.>"), answer: relationships.answer},
		{subject: names.Own(w.config.Name, await.Subject), answer: awaits.answer},
	}
}

// describe returns the worker's answer to a roll call.
func (w *Worker) describe() deployment.Worker {
	self := deployment.Worker{Name: w.config.Instance}
	if err := w.Ready(); err != nil {
		self.Problem = err.Error()
	}
	return self
}

// subscribe answers each request of a route in a goroutine of its own.
func (r *responder) subscribe(route route) error {
	slots := make(chan struct{}, maxRequests)
	subscription, err := r.conn.QueueSubscribe(route.subject, r.queue, func(request *nats.Msg) {
		slots <- struct{}{}
		r.inFlight.RLock()
		go func() {
			defer r.inFlight.RUnlock()
			ctx, cancel := context.WithTimeout(r.ctx, requestTimeout)
			defer cancel()
			reply := route.answer(ctx, request.Data)
			_ = request.Respond(reply) // The caller times out if it hears nothing.
			<-slots
		}()
	})
	if err != nil {
		return err
	}
	r.subscriptions = append(r.subscriptions, subscription)
	return nil
}

// stop takes no more requests, and waits for those that have come. It cancels them after requestGrace.
func (r *responder) stop() {
	grace := time.AfterFunc(requestGrace, r.cancel)
	defer grace.Stop()
	for _, subscription := range r.subscriptions {
		r.drain(subscription)
	}
	r.inFlight.Lock()
	defer r.inFlight.Unlock()
	r.cancel()
	r.waiter.Close()
}

// drain ends a subscription, and waits until it has handed over the requests that it holds.
func (r *responder) drain(subscription *nats.Subscription) {
	closed := subscription.StatusChanged(nats.SubscriptionClosed)
	if err := subscription.Drain(); err != nil || !r.conn.IsConnected() {
		return
	}
	select {
	case <-closed:
	case <-r.ctx.Done():
	}
}
