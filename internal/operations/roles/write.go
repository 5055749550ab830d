// Package roles reads and changes roles, bindings and relationships for the HTTP
// API. It keeps nothing: a change goes through the log, and a read to the ledger and SpiceDB.
package roles

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/spicedb"
	"github.com/relsync/relsync/internal/stores/stream"
)

// handover covers the gap between a worker that stops cleanly and the next.
const handover = 1500 * time.Millisecond

// Manager is safe for concurrent use.
type Manager struct {
	Policy  *policy.Policy
	SpiceDB *spicedb.Client
	Stores  *deployment.Lazy
	// Timeout is how long a write waits for the worker.
	Timeout time.Duration
}

// RefusedError is a change that the rules do not allow, or something that is not there.
type RefusedError struct {
	Reason  outcome.Reason
	Message string
}

func (e *RefusedError) Error() string { return e.Message }

// UnconfirmedError is a change that has not been applied yet, and may never be.
type UnconfirmedError struct {
	// Queued says whether the log has the change, and is nil if that is not known.
	Queued *bool
	// ID is the resource that the change is about.
	ID    string
	cause error
}

// Unconfirmed returns an UnconfirmedError.
func Unconfirmed(queued *bool, id string, cause error) error {
	return &UnconfirmedError{queued, id, cause}
}

// Summary says what became of the change, and nothing of the servers.
func (e *UnconfirmedError) Summary() string {
	switch {
	case e.Queued == nil:
		return "it is not known whether the change was queued"
	case *e.Queued:
		return "the change was queued and will be applied, but is not confirmed yet"
	}
	return "the change was not queued, so it is safe to send again"
}

func (e *UnconfirmedError) Error() string { return fmt.Sprintf("%s: %v", e.Summary(), e.cause) }
func (e *UnconfirmedError) Unwrap() error { return e.cause }

// NewID returns an ID in the form that Infratographer's services use.
func NewID(t *policy.Type) string {
	random := make([]byte, 16)
	_, _ = rand.Read(random)
	return t.Prefix + "-" + base64.RawURLEncoding.EncodeToString(random)[:21]
}

// Write appends a command, and returns a ZedToken once SpiceDB and the ledger have it.
func (m *Manager) Write(ctx context.Context, origin planner.Origin, command eventlog.Command) (string, error) {
	unconfirmed := func(queued *bool, cause error) error { return Unconfirmed(queued, command.Resource, cause) }
	if err := m.Validate(origin, command); err != nil {
		return "", err
	}
	d, waiter, err := m.Stores.Get(ctx)
	if err == nil {
		err = awaitWorker(ctx, d)
	}
	if err == nil && origin == planner.Guarded {
		err = m.rehearse(ctx, d, command)
	}
	if _, refused := errors.AsType[*RefusedError](err); refused {
		return "", err
	} else if err != nil {
		return "", unconfirmed(new(false), err)
	}
	ctx, cancel := context.WithTimeout(ctx, m.Timeout)
	defer cancel()
	receipt, err := waiter.Submit(ctx, d.Log.CommandMessage(origin, command))
	switch {
	case errors.Is(err, nats.ErrMaxPayload):
		return "", &RefusedError{outcome.TooLarge, "the change is larger than a NATS message may be"}
	case errors.Is(err, deployment.ErrQueued):
		return "", unconfirmed(new(true), err)
	case errors.Is(err, stream.ErrNotSent):
		return "", unconfirmed(new(false), err)
	case err != nil:
		return "", unconfirmed(nil, err)
	case receipt.Letter.State == deadletter.Dead || receipt.Letter.State == deadletter.Declined:
		return "", &RefusedError{receipt.Letter.Reason, receipt.Letter.Error}
	}
	return receipt.Token, nil
}

// Validate checks a command against the policy alone.
func (m *Manager) Validate(origin planner.Origin, command eventlog.Command) error {
	if problem := planner.Plan(m.Policy, command.Event(origin)).Problem; problem != nil {
		return &RefusedError{problem.Reason, problem.Detail}
	}
	return nil
}

func awaitWorker(ctx context.Context, d *deployment.Deployment) error {
	for until := time.Now().Add(handover); ; time.Sleep(lease.PollInterval / 2) {
		if holder, err := d.Lease.Holder(ctx); err != nil || holder.Name != "" {
			return err
		} else if time.Now().After(until) {
			return errors.New("no worker is active")
		}
	}
}

// rehearse keeps out of the log what the worker would surely turn down. The worker's word is the last.
func (m *Manager) rehearse(ctx context.Context, d *deployment.Deployment, command eventlog.Command) error {
	checkpoint, err := d.Ledger.Checkpoint(ctx)
	if err != nil {
		return err
	} else if !checkpoint.Exists() || checkpoint.Rebuilding || checkpoint.Version < ledger.Version {
		return nil
	}
	event := command.Event(planner.Guarded)
	event.Position = math.MaxUint64
	effect, err := engine.Apply(fold.NewLive(ctx, d.Ledger, m.SpiceDB, checkpoint.Revision), planner.Plan(m.Policy, event))
	if err == nil && effect.Outcome.Status != outcome.Applied {
		return &RefusedError{effect.Outcome.Reason, effect.Outcome.Detail}
	}
	return err
}
