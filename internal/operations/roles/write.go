package roles

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/operations/health"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/lease"
	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Validate checks a command against the policy alone.
func (m *Manager) Validate(origin planner.Origin, command eventlog.Command) error {
	plan := planner.Plan(m.Policy, command.Event(origin))
	if plan.Problem != nil {
		return &RefusedError{Reason: plan.Problem.Reason, Message: plan.Problem.Detail}
	}
	return nil
}

// Write appends a command to the log, and returns a ZedToken once SpiceDB and the ledger have it.
// Its error is a RefusedError or an UnconfirmedError.
func (m *Manager) Write(ctx context.Context, origin planner.Origin, command eventlog.Command) (string, error) {
	if err := m.Validate(origin, command); err != nil {
		return "", err
	}
	stores, waiter, err := m.Stores.Get(ctx)
	if err != nil {
		return "", Unconfirmed(NotQueued, command.Resource, err)
	}
	if err := awaitWorker(ctx, stores.Lease); err != nil {
		return "", Unconfirmed(NotQueued, command.Resource, err)
	}
	if origin == planner.Guarded {
		if err := m.precheck(ctx, stores.Ledger, command); err != nil {
			return "", err
		}
	}

	ctx, cancel := context.WithTimeout(ctx, m.Timeout)
	defer cancel()
	receipt, err := waiter.Submit(ctx, stores.Log.CommandMessage(origin, command))
	if errors.Is(err, nats.ErrMaxPayload) {
		return "", refuse(outcome.TooLarge, "the change is larger than a NATS message may be")
	}
	if err != nil {
		return "", Unconfirmed(deliveryAfter(err), command.Resource, err)
	}
	letter := receipt.Letter
	if letter.State == deadletter.Dead || letter.State == deadletter.Declined {
		return "", &RefusedError{Reason: letter.Reason, Message: letter.Error}
	}
	return receipt.Token, nil
}

func deliveryAfter(submitErr error) Delivery {
	switch {
	case errors.Is(submitErr, deployment.ErrQueued):
		return Queued
	case errors.Is(submitErr, stream.ErrNotSent):
		return NotQueued
	}
	return MaybeQueued
}

// awaitWorker fails if no worker is active or about to be. The caller then gets a clear no, in
// place of a change that waits in the log for an unknown time.
func awaitWorker(ctx context.Context, workerLease *lease.Lease) error {
	deadline := time.Now().Add(health.Handover)
	for {
		holder, err := workerLease.Holder(ctx)
		if err != nil {
			return err
		}
		if holder.Name != "" {
			return nil
		}
		if time.Now().After(deadline) {
			return errors.New("no worker is active")
		}
		time.Sleep(lease.PollInterval / 2)
	}
}

// precheck tries a command on the present state, to keep out of the log what the worker would turn
// down, such as a name that is taken. The worker still decides, because another write may come first.
func (m *Manager) precheck(ctx context.Context, records *ledger.Ledger, command eventlog.Command) error {
	checkpoint, err := records.Checkpoint(ctx)
	if err != nil {
		return Unconfirmed(NotQueued, command.Resource, err)
	}
	ledgerIsUsable := checkpoint.Exists() && !checkpoint.Rebuilding && !checkpoint.IsFormat1()
	if !ledgerIsUsable {
		return nil
	}
	event := command.Event(planner.Guarded)
	event.Position = math.MaxUint64 // The command will come after all that the state has seen.
	state := fold.NewLive(ctx, records, m.SpiceDB, checkpoint.Revision)
	plan := planner.Plan(m.Policy, event)
	effect, err := engine.Apply(state, plan)
	if err != nil {
		return Unconfirmed(NotQueued, command.Resource, err)
	}
	if effect.Outcome.Status != outcome.Applied {
		return &RefusedError{Reason: effect.Outcome.Reason, Message: effect.Outcome.Detail}
	}
	return nil
}
