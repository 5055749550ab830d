package worker

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/relsync/relsync/internal/core/await"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// answerAwait tells a publisher what became of its event.
func (r *responder) answerAwait(ctx context.Context, data []byte) []byte {
	ctx, cancel := context.WithTimeout(ctx, await.Patience)
	defer cancel()
	var request await.Request
	reply := await.Reply{State: await.Invalid, Error: "the request must be a JSON object with stream and seq"}
	if json.Unmarshal(data, &request) == nil && request.Sequence != 0 {
		reply = r.await(ctx, request)
	}
	encoded, _ := json.Marshal(reply)
	return encoded
}

func (r *responder) await(ctx context.Context, request await.Request) await.Reply {
	// The deployment as last opened knows of a source that was added since the start.
	sequence, err := r.opened.Load().Log.Locate(ctx, request.Stream, request.Sequence, request.Subject)
	if errors.Is(err, eventlog.ErrNotInLog) {
		return await.Reply{State: await.Invalid, Error: err.Error()}
	} else if err != nil || sequence == 0 {
		return await.Reply{State: await.Pending}
	}
	switch receipt, err := r.waiter.Await(ctx, sequence); {
	case err != nil:
		return await.Reply{State: await.Pending, Sequence: sequence}
	case receipt.Letter.State == deadletter.Dead || receipt.Letter.State == deadletter.Dropped:
		return await.Reply{State: await.DeadLetter, Sequence: sequence, Reason: string(receipt.Letter.Reason), Error: receipt.Letter.Error}
	default:
		return await.Reply{State: await.Applied, Sequence: sequence, ZedToken: receipt.Token}
	}
}
