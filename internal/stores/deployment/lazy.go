package deployment

import (
	"context"
	"sync"

	"github.com/relsync/relsync/internal/stores/ledger"
)

// Lazy opens a deployment when it is first needed, and tries again after a
// failure or once its connection is closed. So a process can start, and answer checks, without NATS.
type Lazy struct {
	Open func(context.Context) (*Deployment, error)

	mu     sync.Mutex
	opened *Deployment
	waiter *Waiter
}

// Deployment returns the deployment.
func (l *Lazy) Deployment(ctx context.Context) (*Deployment, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.opened != nil && !l.opened.isClosed() {
		return l.opened, nil
	}
	d, err := l.Open(ctx)
	if err != nil {
		return nil, err
	}
	l.opened = d
	l.waiter = nil
	return d, nil
}

// Get returns the deployment, and a waiter on it that all callers share.
func (l *Lazy) Get(ctx context.Context) (*Deployment, *Waiter, error) {
	if _, err := l.Deployment(ctx); err != nil {
		return nil, nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	// Another caller may have opened it again meanwhile.
	d := l.opened
	if l.waiter != nil {
		return d, l.waiter, nil
	}
	waiter, err := d.Announcements.NewWaiter()
	if err != nil {
		return d, nil, err
	}
	l.waiter = waiter
	return d, waiter, nil
}

// Ledger returns the deployment's ledger.
func (l *Lazy) Ledger(ctx context.Context) (*ledger.Ledger, error) {
	d, err := l.Deployment(ctx)
	if err != nil {
		return nil, err
	}
	return d.Ledger, nil
}
