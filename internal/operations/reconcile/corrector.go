package reconcile

import (
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/fold"
	"github.com/relsync/relsync/internal/stores/scratch"
)

// corrector tries corrections with the engine, as a worker will, and queues those that do something.
type corrector struct {
	state     workingState
	policy    *policy.Policy
	log       *eventlog.Log
	namespace string
	// asOf and actor go in each correction.
	asOf  uint64
	actor string

	result *Result
	// queue has the payloads to append, in order.
	queue *scratch.Space
}

// correct takes the commands for one resource or row, which it names as people write it.
func (c *corrector) correct(kind Kind, name string, commands ...eventlog.Command) error {
	difference := Difference{Kind: kind, ID: name}
	var anyQueued, anySuperseded bool
	for _, command := range commands {
		command.AsOf = c.asOf
		command.Actor = c.actor
		effect, err := c.try(name, command)
		if err != nil {
			return err
		}
		if effect.Outcome.Reason == outcome.Superseded {
			anySuperseded = true
		}
		needed, err := changesAnything(c.state, effect)
		if err != nil {
			return err
		}
		if !needed {
			continue
		}
		if err := c.enqueue(name, command, effect); err != nil {
			return err
		}
		anyQueued = true
		updates := fold.Net(effect.Updates)
		c.result.addUpdates(&difference, updates, c.namespace)
		c.result.AddThoseOf(updates, c.policy, c.namespace)
	}
	switch {
	case anyQueued:
		c.result.addDifference(difference)
	case anySuperseded:
		c.result.LeftAlone++
	}
	return nil
}

// try returns what a command would do, and leaves the state as it is.
func (c *corrector) try(name string, command eventlog.Command) (engine.Effect, error) {
	event := command.Event(planner.Reconciled)
	event.Logged = time.Now()
	effect, err := engine.Apply(c.state, planner.Plan(c.policy, event))
	if err != nil {
		return engine.Effect{}, err
	}
	if effect.Outcome.Status == outcome.Rejected {
		return engine.Effect{}, fmt.Errorf("%w: %s: %s", ErrExport, name, effect.Outcome.Detail)
	}
	return effect, nil
}

// enqueue keeps a command for the log, and its effect in the state.
func (c *corrector) enqueue(name string, command eventlog.Command, effect engine.Effect) error {
	payload := c.log.CommandMessage(planner.Reconciled, command).Data
	if limit := c.log.JS.Conn().MaxPayload(); int64(len(payload)) > limit {
		return fmt.Errorf("%w: the correction for %s is larger than NATS's limit of %d bytes", ErrExport, name, limit)
	}
	if err := c.state.Put(effect.Records); err != nil {
		return err
	}
	key := fmt.Sprintf("%012d", c.result.Corrections)
	if err := c.queue.Set(key, payload); err != nil {
		return err
	}
	c.result.Corrections++
	return nil
}
