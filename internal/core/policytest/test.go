// Package policytest describes the tests that a policy holds. Package trial runs them.
package policytest

import "encoding/json"

// Test is some events, and what must hold after them.
type Test struct {
	Name string
	// Place is the file and line at which the test is written.
	Place string

	// Events are those that are written out in the test.
	Events []json.RawMessage
	// File is the path of a file of events, for a test that does not write them out.
	File string
	// Subject is the NATS subject on which the events are published.
	Subject string

	// Allowed and Denied are the checks that must pass, and those that must not.
	Allowed, Denied []Check
	// Tuples, unless it is nil, lists every tuple that must exist. No other may.
	Tuples []string
	// DeadLetters has the reasons of the events that must be rejected.
	DeadLetters []string
}

// Check asks whether a subject may do an action on a resource.
type Check struct {
	// Text is the check as it is written.
	Text string
	// Resource and Subject are IDs as events spell them, with no escapes.
	Resource, Action, Subject string
	// Context is a JSON object, or empty.
	Context string
}
