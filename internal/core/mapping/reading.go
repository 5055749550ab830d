package mapping

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
)

// Kinds of Reading.Err, beside those of package expression, to match with errors.Is.
var (
	ErrShape   = errors.New("wrong value")
	ErrNothing = errors.New("it names nothing to remove")
)

// Reading is what the mappings make of one message.
type Reading struct {
	// Matched has the mappings whose match fits the message.
	Matched []*Mapping
	// Active says that one of them applies or may apply, even if it has made no statement. It is
	// false if each has ignore, or a when that does not hold.
	Active     bool
	Statements []Statement
	// EventID and Sequence come from the first mappings that give them.
	EventID, Sequence string

	// Row is set for a change to a table.
	Row *message.Row
	// Key is the row's key. It is empty if the change carries none.
	Key Key
	// OldKey is set only for an update that changes the key.
	OldKey Key

	// Err is the first thing that failed. All else that could be read is still here, so that the
	// revocations of a bad message can apply.
	Err error
	// Trace is filled in only by Explain.
	Trace []Step
}

// Names names the mappings that matched, for an error.
func (r Reading) Names() string {
	names := make([]string, len(r.Matched))
	for i, m := range r.Matched {
		names[i] = text.Quote(m.Name)
	}
	return "mapping " + strings.Join(names, ", ")
}

// Step is one evaluation of an expression.
type Step struct {
	Mapping    string `json:"mapping"`
	Place      string `json:"place"`
	Expression string `json:"expression"`
	Value      string `json:"value,omitempty"`
	Error      string `json:"error,omitempty"`
}

// Statement is what one mapping says about one resource.
type Statement struct {
	*Mapping
	State State
	// Resource is the resource's ID as the message spells it, if the State has one.
	Resource string
	// Creating is the value of the mapping's creates.
	Creating bool
	Lists    []List
	// VerbText is the value of a change's verb.
	VerbText string
	// Values has those of the mapping's Fields that could be read and are not absent.
	Values map[string]json.RawMessage
}

// State says whether it is known that a statement applies, and to which resource.
type State uint8

// The states. Only a mapping of rows can be in the two that are about an unchanged column.
const (
	// Applies means that both are known.
	Applies State = iota
	// AppliesAsBefore means that the resource is known, but the mapping's when reads an unchanged
	// TOAST column. So the mapping applies if it applied to the row before.
	AppliesAsBefore
	// ResourceUnchanged means that the resource is not known, because its ID or the mapping's each
	// reads an unchanged TOAST column.
	ResourceUnchanged
	// Unreadable means that the mapping's when, each, ID or verb has failed.
	Unreadable
)

// HasResource reports whether a statement in this state says which resource it is about.
func (s State) HasResource() bool { return s == Applies || s == AppliesAsBefore }

// Status is how the evaluation of an expression went.
type Status uint8

// The statuses.
const (
	// OK is also the status of an expression that there was no need to evaluate.
	OK Status = iota
	// Failed means that there was an error, or a value of the wrong shape.
	Failed
	// Unchanged means that the expression reads a TOAST column whose value the change does not
	// carry. In a mapping of rows that is no error: what the row derived from it before stays.
	Unchanged
)

// List is the subjects that one entry names.
type List struct {
	*Entry
	IDs []string
	// Condition is their caveat and expiry.
	Condition tuple.Condition

	// WhenStatus is also Unchanged if the mapping's own when is.
	WhenStatus Status
	// IDsStatus is Failed if any ID is missing from IDs. The others are still there.
	IDsStatus       Status
	ConditionStatus Status
}

// Complete reports whether no part of the entry has failed.
func (l List) Complete() bool { return !l.hasStatus(Failed) }

// ReadsUnchanged reports whether any part of the entry reads an unchanged TOAST column.
func (l List) ReadsUnchanged() bool { return l.hasStatus(Unchanged) }

func (l List) hasStatus(status Status) bool {
	return l.WhenStatus == status || l.IDsStatus == status || l.ConditionStatus == status
}
