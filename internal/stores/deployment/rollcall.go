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

// RollCall finds the workers that are running. The lease names only the active one.
type RollCall struct {
	conn    *nats.Conn
	subject string
}

func newRollCall(conn *nats.Conn, deployment string) RollCall {
	return RollCall{conn: conn, subject: names.Own(deployment, "rollcall")}
}

// Answer makes a worker known, also while it is on standby.
func (r RollCall) Answer(self func() Worker) (*nats.Subscription, error) {
	return r.conn.Subscribe(r.subject, func(request *nats.Msg) {
		data, _ := json.Marshal(self())
		_ = request.Respond(data)
	})
}

// Workers returns those that answer within some time, sorted by name. It always takes that long,
// because it cannot know how many there are.
func (r RollCall) Workers(ctx context.Context, within time.Duration) []Worker {
	replies, err := r.conn.SubscribeSync(r.conn.NewInbox())
	if err != nil {
		return nil
	}
	defer func() { _ = replies.Unsubscribe() }()
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	if err := r.conn.PublishRequest(r.subject, replies.Subject, nil); err != nil {
		return nil
	}
	var workers []Worker
	for {
		reply, err := replies.NextMsgWithContext(ctx)
		if err != nil {
			break
		}
		var worker Worker
		if json.Unmarshal(reply.Data, &worker) == nil {
			workers = append(workers, worker)
		}
	}
	slices.SortFunc(workers, func(a, b Worker) int { return cmp.Compare(a.Name, b.Name) })
	return workers
}
