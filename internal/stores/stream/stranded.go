package stream

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// LeaveStrandedServers runs until ctx ends. A node that is cut off from its cluster keeps its
// clients and can do nothing for them, so this moves on to another while a bucket is out of reach.
// It tries a write, because such a node answers reads until it learns that it no longer leads.
func LeaveStrandedServers(ctx context.Context, js jetstream.JetStream, bucket string, leaving func(server string)) {
	const interval, timeout, patience = 500 * time.Millisecond, 1500 * time.Millisecond, 3 * time.Second
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for conn, reached := js.Conn(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if !conn.IsConnected() || len(conn.Servers()) < 2 || answers(ctx, js, bucket, timeout) {
			reached = time.Now()
		} else if time.Since(reached) > patience {
			leaving(conn.ConnectedServerName())
			_, reached = conn.ForceReconnect(), time.Now()
		}
	}
}

func answers(ctx context.Context, js jetstream.JetStream, bucket string, within time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	_, err := js.Publish(ctx, keyPrefix(js, "$KV."+bucket+".")+"probe", nil, jetstream.WithRetryAttempts(0))
	if errors.Is(err, jetstream.ErrNoStreamResponse) {
		_, err = js.Stream(ctx, "KV_"+bucket)
		return errors.Is(err, jetstream.ErrStreamNotFound)
	}
	return err == nil
}
