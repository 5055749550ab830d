package stream

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// LeaveStrandedServers runs until ctx ends. A node that is cut off from its
// cluster keeps its clients and can do nothing for them, so this moves on to
// another once a stream has been out of reach for longer than an election takes.
func LeaveStrandedServers(ctx context.Context, js jetstream.JetStream, name string, leaving func(server string)) {
	const interval, patience = 2 * time.Second, 12 * time.Second
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for conn, reached := js.Conn(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if !conn.IsConnected() || len(conn.Servers()) < 2 || answers(ctx, js, name, interval) {
			reached = time.Now()
		} else if time.Since(reached) > patience {
			leaving(conn.ConnectedServerName())
			_, reached = conn.ForceReconnect(), time.Now()
		}
	}
}

func answers(ctx context.Context, js jetstream.JetStream, name string, within time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	_, err := leadersInfo(ctx, js, name)
	return err == nil || errors.Is(err, jetstream.ErrStreamNotFound)
}
