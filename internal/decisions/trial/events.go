package trial

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/eventfile"
	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policytest"
)

// eventsOf returns the events that are written in a test, and then those of its file.
func eventsOf(test policytest.Test) ([][]byte, error) {
	written := slices.Clone(test.Events)
	if test.File != "" {
		noStdin := strings.NewReader("")
		_, fromFile, err := eventfile.Read(test.File, noStdin)
		if err != nil {
			return nil, err
		}
		for _, event := range fromFile {
			written = append(written, event.Payload)
		}
	}
	var events [][]byte
	for i, event := range written {
		events = append(events, withDefaults(event, i+1, test.Subject))
	}
	return events, nil
}

// withDefaults fills in what a test may leave out of a CloudEvent. It returns any other message as it is.
func withDefaults(event json.RawMessage, number int, natsSubject string) []byte {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(event, &members); err != nil {
		return event
	}
	if !isCloudEvent(members, natsSubject) {
		return event
	}
	defaults := map[string]string{"specversion": "1.0", "id": fmt.Sprint("test-", number), "source": "test"}
	for name, value := range defaults {
		if members[name] == nil {
			members[name], _ = json.Marshal(value)
		}
	}
	data, _ := json.Marshal(members)
	return data
}

// isCloudEvent goes by the member type. But a test that names a NATS subject may send messages with
// no envelope, which can have a type of their own, so there it takes a second sign.
func isCloudEvent(members map[string]json.RawMessage, natsSubject string) bool {
	if members["type"] == nil {
		return false
	}
	return natsSubject == "" || members["data"] != nil || members["specversion"] != nil
}

// rejection is an event that would have become a dead letter.
type rejection struct {
	// number counts the test's events from 1.
	number int
	reason outcome.Reason
	detail string
}

// fold applies events to the state. With no NATS subject, each comes on its usual one.
func (r *Runner) fold(state *graph.Graph, natsSubject string, events [][]byte) ([]rejection, error) {
	var rejections []rejection
	for i, event := range events {
		number := i + 1
		subject := cmp.Or(natsSubject, r.Log.UsualSubject(event))
		message := &planner.Message{Subject: subject, Data: event}
		plan := planner.Plan(r.Policy, planner.Event{Position: uint64(number), Logged: time.Now(), Message: message})
		effect, err := state.Run(plan)
		if err != nil {
			return nil, err
		}
		if effect.Outcome.Status == outcome.Rejected {
			rejections = append(rejections, rejection{number: number, reason: effect.Outcome.Reason, detail: effect.Outcome.Detail})
		}
	}
	return rejections, nil
}
