package deployment

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/names"
)

// Worker is what a worker says of itself.
type Worker struct {
	Name string `json:"name"`
	// Problem is why it is unready, or empty.
	Problem string `json:"problem,omitempty"`
}

func (d *Deployment) rollCall() string { return names.Own(d.Name, "rollcall") }

// AnswerRollCalls makes a worker known, also while it is on standby.
func (d *Deployment) AnswerRollCalls(self func() Worker) (*nats.Subscription, error) {
	return d.Log.JS.Conn().Subscribe(d.rollCall(), func(request *nats.Msg) {
		data, _ := json.Marshal(self())
		_ = request.Respond(data)
	})
}

// Workers returns those that answer within some time.
func (d *Deployment) Workers(ctx context.Context, within time.Duration) (workers []Worker) {
	conn := d.Log.JS.Conn()
	replies, err := conn.SubscribeSync(conn.NewInbox())
	if err != nil {
		return nil
	}
	defer func() { _ = replies.Unsubscribe() }()
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	for err = conn.PublishRequest(d.rollCall(), replies.Subject, nil); err == nil; {
		var reply *nats.Msg
		var worker Worker
		if reply, err = replies.NextMsgWithContext(ctx); err == nil && json.Unmarshal(reply.Data, &worker) == nil {
			workers = append(workers, worker)
		}
	}
	slices.SortFunc(workers, func(a, b Worker) int { return cmp.Compare(a.Name, b.Name) })
	return workers
}
