package deployment

import (
	"context"
	"sync"

	"github.com/relsync/relsync/internal/stores/ledger"
)

// Lazy opens a deployment when it is first needed, and tries again after a
// failure. So a process can start, and answer checks, without NATS.
type Lazy struct {
	Open func(context.Context) (*Deployment, error)

	mu     sync.Mutex
	opened *Deployment
	waiter *Waiter
}

// Deployment returns the deployment.
func (l *Lazy) Deployment(ctx context.Context) (_ *Deployment, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.opened == nil {
		if l.opened, err = l.Open(ctx); err != nil {
			l.opened = nil
		}
	}
	return l.opened, err
}

// Get returns the deployment, and a waiter on it.
func (l *Lazy) Get(ctx context.Context) (*Deployment, *Waiter, error) {
	d, err := l.Deployment(ctx)
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil && l.waiter == nil {
		if l.waiter, err = d.Announcements.NewWaiter(); err != nil {
			l.waiter = nil
		}
	}
	return d, l.waiter, err
}

// Ledger returns the deployment's ledger.
func (l *Lazy) Ledger(ctx context.Context) (*ledger.Ledger, error) {
	d, err := l.Deployment(ctx)
	if err != nil {
		return nil, err
	}
	return d.Ledger, nil
}
