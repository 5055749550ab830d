package deployment

import (
	"errors"
	"net"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Link is a service's connection to NATS. It is safe for concurrent use.
//
// The client library reconnects after an outage, but it closes a connection for good at most errors
// that the server sends. One is for a message above a max_payload that has just been lowered. A
// Link then makes a new connection with the same options.
type Link struct {
	// OnReplace, if set, hears why a connection was replaced.
	OnReplace func(cause error)

	first jetstream.JetStream

	mu      sync.Mutex
	current jetstream.JetStream
	// subscriptions are made again on each new connection.
	subscriptions []subscription
}

type subscription struct {
	subject string
	handler nats.MsgHandler
}

// NewLink starts with a connection that stays its caller's to close. The domain may be empty.
func NewLink(conn *nats.Conn, domain string) (*Link, error) {
	js, err := JetStream(conn, domain)
	if err != nil {
		return nil, err
	}
	return &Link{first: js, current: js}, nil
}

// JetStream returns the present connection. If the library has closed that, it first tries for a
// new one. So callers must ask again after a failure, and not keep the result.
func (l *Link) JetStream() jetstream.JetStream {
	l.mu.Lock()
	defer l.mu.Unlock()
	conn := l.current.Conn()
	if !closedByLibrary(conn) {
		return l.current
	}
	// After a failure the caller gets the closed connection, which reports why it was closed.
	if err := l.replace(); err == nil && l.OnReplace != nil {
		l.OnReplace(conn.LastError())
	}
	return l.current
}

// Conn is short for JetStream().Conn().
func (l *Link) Conn() *nats.Conn { return l.JetStream().Conn() }

func (l *Link) replace() error {
	options := l.first.Conn().Opts
	// The callbacks belong to the caller's connection. It may expect ClosedCB only once, so the new one gets none.
	options.ClosedCB = nil
	options.ConnectedCB = nil
	options.ReconnectedCB = nil
	options.DisconnectedErrCB = nil
	options.DisconnectedCB = nil
	conn, err := options.Connect()
	if err != nil {
		return err
	}
	js, err := JetStream(conn, l.first.Options().Domain)
	for _, s := range l.subscriptions {
		_, subscribeErr := conn.Subscribe(s.subject, s.handler)
		err = errors.Join(err, subscribeErr)
	}
	if err != nil {
		conn.Close()
		return err
	}
	l.current = js
	return nil
}

// Subscribe listens on a subject, on this connection and on each that replaces it.
func (l *Link) Subscribe(subject string, handler nats.MsgHandler) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.subscriptions = append(l.subscriptions, subscription{subject: subject, handler: handler})
	_, err := l.current.Conn().Subscribe(subject, handler)
	return err
}

// Close closes the connection that the link has made, if it has made one.
func (l *Link) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.current != l.first {
		l.current.Conn().Close()
		l.current = l.first
	}
}

// closedByLibrary reports whether the client library, and not the program, closed the connection. Only the last
// error shows that: the library always leaves one, and the program leaves none, or one that closes no connection.
func closedByLibrary(conn *nats.Conn) bool {
	if !conn.IsClosed() {
		return false
	}
	cause := conn.LastError()
	_, isNetworkError := errors.AsType[net.Error](cause)
	switch {
	case cause == nil:
		return false
	case errors.Is(cause, nats.ErrNoServers), isNetworkError:
		// A close during an outage leaves these too. The library cannot have given up if it never does.
		return !conn.Opts.AllowReconnect || conn.Opts.MaxReconnect >= 0
	}
	for _, harmless := range []error{
		nats.ErrSlowConsumer, nats.ErrPermissionViolation, nats.ErrMaxSubscriptionsExceeded,
		nats.ErrBadHeaderMsg, nats.ErrDrainTimeout,
	} {
		if errors.Is(cause, harmless) {
			return false
		}
	}
	return true
}
