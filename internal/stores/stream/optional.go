package stream

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// deniedFor is how long a request that was denied is not sent again. NATS logs each denial.
	deniedFor          = 5 * time.Minute
	denialPollInterval = 2 * time.Millisecond
)

// ErrDenied means that the NATS user may not send a request.
var ErrDenied = errors.New("the NATS user lacks a permission")

// remembering is a JetStream that knows which requests were denied on its connection.
type remembering struct {
	jetstream.JetStream
	// deniedAt maps a subject to the time of its last denial.
	deniedAt sync.Map
}

// RememberDenials keeps the requests that relsync can do without from being denied over and over.
func RememberDenials(js jetstream.JetStream) jetstream.JetStream { return &remembering{JetStream: js} }

// tryRequest makes a request that NATS may deny. If it does, the result is ErrDenied, with no wait for
// the timeout. The request's subject must start with the given one, after the API's prefix.
func tryRequest(ctx context.Context, js jetstream.JetStream, subject string, request func(context.Context) error) error {
	deniedAt := new(sync.Map)
	if memory, ok := js.(*remembering); ok {
		deniedAt = &memory.deniedAt
	}
	if last, found := deniedAt.Load(subject); found && time.Since(last.(time.Time)) < deniedFor {
		return ErrDenied
	}

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	earlier := js.Conn().LastError()
	go func() {
		if awaitDenial(ctx, js.Conn(), apiPrefix(js)+subject, earlier) {
			cancel(ErrDenied)
		}
	}()
	err := request(ctx)
	if errors.Is(err, ErrDenied) || errors.Is(context.Cause(ctx), ErrDenied) {
		deniedAt.Store(subject, time.Now())
		return ErrDenied
	}
	return err
}

// awaitDenial reports whether a subject is denied before ctx ends. NATS does not answer such a
// request. It sends an error that belongs to the whole connection, whose handler may be a program's own.
func awaitDenial(ctx context.Context, conn *nats.Conn, subject string, earlier error) bool {
	ticker := time.NewTicker(denialPollInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return false
		case <-ticker.C:
		}
		if last := conn.LastError(); isDenialOf(last, subject) && !errors.Is(last, earlier) {
			return true
		}
	}
}

func isDenialOf(err error, subject string) bool {
	return errors.Is(err, nats.ErrPermissionViolation) && strings.Contains(err.Error(), subject)
}
