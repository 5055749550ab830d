package worker

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/relsync/relsync/internal/core/await"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// awaitHandler tells a publisher what became of its event.
type awaitHandler struct {
	waiter     *deployment.Waiter
	lastOpened func() *sharedStores
}

func (h *awaitHandler) answer(ctx context.Context, data []byte) []byte {
	ctx, cancel := context.WithTimeout(ctx, await.Patience)
	defer cancel()
	reply := h.await(ctx, data)
	encoded, _ := json.Marshal(reply)
	return encoded
}

func (h *awaitHandler) await(ctx context.Context, data []byte) await.Reply {
	var request await.Request
	if err := json.Unmarshal(data, &request); err != nil || request.Sequence == 0 {
		return await.Reply{State: await.Invalid, Error: "the request must be a JSON object with stream and seq"}
	}
	// The log as last opened knows of a source that was added since the start.
	sequence, err := h.lastOpened().log.Locate(ctx, request.Stream, request.Sequence, request.Subject)
	if errors.Is(err, eventlog.ErrNotInLog) {
		return await.Reply{State: await.Invalid, Error: err.Error()}
	}
	if err != nil || sequence == 0 {
		return await.Reply{State: await.Pending}
	}
	receipt, err := h.waiter.Await(ctx, sequence)
	if err != nil {
		return await.Reply{State: await.Pending, Sequence: sequence}
	}
	letter := receipt.Letter
	if letter.State == deadletter.Dead || letter.State == deadletter.Dropped {
		return await.Reply{State: await.DeadLetter, Sequence: sequence, Reason: string(letter.Reason), Error: letter.Error}
	}
	return await.Reply{State: await.Applied, Sequence: sequence, ZedToken: receipt.Token}
}
