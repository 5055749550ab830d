package events

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/relsync/relsync/internal/core/await"
	"github.com/relsync/relsync/internal/core/names"
)

// DeadLetterError is an event that relsync has rejected and kept.
type DeadLetterError struct {
	// Sequence is the one to give relsync dlq show.
	Sequence uint64
	// Reason is a stable code, such as invalid_subject.
	Reason, Message string
}

func (e *DeadLetterError) Error() string {
	return fmt.Sprintf("dead letter %d (%s): %s", e.Sequence, e.Reason, e.Message)
}

// Wait blocks until an event is applied, and returns a ZedToken at which SpiceDB
// holds it. For a rejected event it returns a *DeadLetterError. It waits out any
// outage, so give ctx a deadline; the event stays queued when that passes.
func (p *Publisher) Wait(ctx context.Context, receipt Receipt) (zedToken string, err error) {
	const pause = 100 * time.Millisecond
	for {
		// A request that fails is tried again, so its error matters only once ctx has ended.
		reply, askErr := p.ask(ctx, receipt)
		switch reply.State {
		case await.Applied:
			return reply.ZedToken, nil
		case await.DeadLetter:
			return "", &DeadLetterError{Sequence: reply.Sequence, Reason: reply.Reason, Message: reply.Error}
		case await.Invalid:
			return "", fmt.Errorf("cannot wait for the event: %s", reply.Error)
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			if askErr != nil {
				return "", fmt.Errorf("the event is queued, but no worker of %s has confirmed it (%w): %w",
					p.deployment, askErr, ctx.Err())
			}
			return "", fmt.Errorf("the event is queued, but is not applied yet: %w", ctx.Err())
		}
	}
}

// ask sends the workers one request about an event.
func (p *Publisher) ask(ctx context.Context, receipt Receipt) (await.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*await.Patience)
	defer cancel()
	request, _ := json.Marshal(await.Request{
		Stream:   receipt.Stream,
		Sequence: receipt.Sequence,
		Subject:  receipt.Subject,
	})
	answer, err := p.js.Conn().RequestWithContext(ctx, names.Own(p.deployment, await.Subject), request)
	if err != nil {
		return await.Reply{}, err
	}
	var reply await.Reply
	err = json.Unmarshal(answer.Data, &reply)
	return reply, err
}
