// Package await is the request with which a publisher asks the workers what
// became of its event. docs/publishing.md describes it for other languages.
package await

import "time"

// Subject is the last part of the request's NATS subject, relsync.<name>.await.
const Subject = "await"

// Patience is how long a worker holds a request before it answers Pending.
const Patience = 2 * time.Second

// Request names an event by its publish acknowledgement. Subject is needed only
// if the stream is a source of the log.
type Request struct {
	Stream   string `json:"stream"`
	Sequence uint64 `json:"seq"`
	Subject  string `json:"subject,omitempty"`
}

// State is what became of an event.
type State string

// The states. An event that was skipped, as a duplicate is, counts as Applied.
const (
	Applied    State = "applied"
	DeadLetter State = "dead_letter"
	Pending    State = "pending"
	Invalid    State = "invalid"
)

// Reply is a worker's answer. Sequence is the event's place in the log.
type Reply struct {
	State    State  `json:"state"`
	Sequence uint64 `json:"sequence,omitempty"`
	ZedToken string `json:"zedtoken,omitempty"`
	Reason   string `json:"reason,omitempty"`
	Error    string `json:"error,omitempty"`
}
