// Package policytest describes the tests that a policy holds. Package trial runs them.
package policytest

import "encoding/json"

// Test is some events, and what must hold after them.
type Test struct {
	Name string
	// Place is its file and line.
	Place string
	// Events are written out, or File is the path of a file of them. Subject is where they are published.
	Events        []json.RawMessage
	File, Subject string
	// Allowed and Denied are checks, and Tuples, unless it is nil, is every tuple.
	Allowed, Denied []Check
	Tuples          []string
	DeadLetters     []string
}

// Check is a question, with its IDs in the plain form.
type Check struct {
	Text                      string
	Resource, Action, Subject string
	// Context is a JSON object, or empty.
	Context string
}
