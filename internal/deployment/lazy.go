package deployment

import (
	"context"
	"sync"

	"github.com/relsync/relsync/internal/ledger"
)

// Lazy opens a deployment when it is first needed, and tries again after a
// failure. So a process can start, and answer checks, without NATS.
type Lazy struct {
	Open func(context.Context) (*Deployment, error)

	mu     sync.Mutex
	opened *Deployment
	waiter *Waiter
}

// Get returns the deployment, and a waiter on it.
func (l *Lazy) Get(ctx context.Context) (*Deployment, *Waiter, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.opened == nil {
		d, err := l.Open(ctx)
		if err != nil {
			return nil, nil, err
		}
		if l.waiter, err = d.NewWaiter(); err != nil {
			return nil, nil, err
		}
		l.opened = d
	}
	return l.opened, l.waiter, nil
}

// Ledger returns the deployment's ledger.
func (l *Lazy) Ledger(ctx context.Context) (*ledger.Ledger, error) {
	d, _, err := l.Get(ctx)
	if err != nil {
		return nil, err
	}
	return d.Ledger, nil
}
