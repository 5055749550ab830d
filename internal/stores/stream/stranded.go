package stream

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	probeInterval = 500 * time.Millisecond
	probeTimeout  = 1500 * time.Millisecond
	// strandedAfter is how long the probes must fail before the connection moves.
	strandedAfter = 3 * time.Second
)

// LeaveStrandedServers moves the connection to another NATS server whenever its present one cannot
// reach a bucket. A server that is cut off from its cluster keeps its clients, although it can do
// nothing for them. The function calls leaving before each move, and runs until ctx ends.
func LeaveStrandedServers(
	ctx context.Context, current func() jetstream.JetStream, bucket string, leaving func(server string),
) {
	ticker := time.NewTicker(probeInterval)
	defer ticker.Stop()
	lastFine := time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		js := current()
		conn := js.Conn()
		canMove := conn.IsConnected() && len(conn.Servers()) >= 2
		if !canMove || reaches(ctx, js, bucket) {
			lastFine = time.Now()
			continue
		}
		if time.Since(lastFine) > strandedAfter {
			leaving(conn.ConnectedServerName())
			_ = conn.ForceReconnect()
			lastFine = time.Now()
		}
	}
}

// reaches reports whether the connected server can reach a bucket. It tries a write, because
// a server that is cut off goes on answering reads until it learns that it no longer leads.
func reaches(ctx context.Context, js jetstream.JetStream, bucket string) bool {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	subject := publishPrefix(js, bucketPrefix(bucket)) + "probe"
	_, err := js.Publish(ctx, subject, nil, jetstream.WithRetryAttempts(0))
	if errors.Is(err, jetstream.ErrNoStreamResponse) {
		// If the bucket does not exist, another server would do no better.
		_, err = js.Stream(ctx, bucketStream(bucket))
		return errors.Is(err, jetstream.ErrStreamNotFound)
	}
	return err == nil
}
