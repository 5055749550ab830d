// Package history says what each message did to one resource, and what tuples it has now.
package history

import (
	"context"
	"errors"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Stores are the parts of a deployment that a history is read from.
type Stores struct {
	log         *eventlog.Log
	spiceDB     *spicedb.Client
	openPresent func(context.Context, wholestate.Options) (*wholestate.Present, error)
}

// StoresOf picks them from a deployment.
func StoresOf(d *deployment.Deployment) Stores {
	return Stores{
		log:     d.Log,
		spiceDB: d.SpiceDB,
		openPresent: func(ctx context.Context, options wholestate.Options) (*wholestate.Present, error) {
			return wholestate.OpenPresent(ctx, d, options)
		},
	}
}

// Request asks for the history of a resource.
type Request struct {
	wholestate.Options
	// Resource is its ID as people write it.
	Resource string
	// Limit bounds the events, the outgoing tuples and the incoming ones. 0 is no limit.
	Limit int
	// AlwaysIncoming reads the incoming tuples for any type. Without it they are read only where
	// policy.HistoryShowsReferences says so, since a resource such as a tenant can have very many.
	AlwaysIncoming bool
}

// History is the answer of relsync history.
type History struct {
	Resource string `json:"resource"`
	// Events are oldest first.
	Events []Event `json:"events"`
	// From is the first sequence that the log still holds. The history reaches back no further.
	From uint64 `json:"from"`
	// Tuples has Outgoing and Incoming in SpiceDB's notation, sorted.
	Tuples []string `json:"tuples"`

	// Object has no type if the policy does not know the resource.
	Object tuple.Object `json:"-"`
	// Outgoing are the tuples that SpiceDB has on the resource now, and Incoming those that have it
	// as their subject.
	Outgoing, Incoming []tuple.Tuple `json:"-"`
	// Truncated says that the request's limit has left out older events.
	Truncated bool `json:"-"`
}

// Read returns a resource's history. With an error about the ID, the result still has its Resource.
func Read(ctx context.Context, stores Stores, request Request) (History, error) {
	present, err := stores.openPresent(ctx, request.Options)
	if err != nil {
		return History{}, err
	}
	defer present.Close()
	log, err := stores.log.State(ctx)
	if err != nil {
		return History{}, err
	}

	inForce := present.Policy.Policy
	id, resourceType, idErr := inForce.ParseID(request.Resource)
	h := History{Resource: inForce.ShowID(id), From: log.First, Tuples: []string{}, Object: tuple.Object{ID: id}}
	if errors.Is(idErr, policy.ErrInvalidID) {
		return h, idErr
	}
	events := newEventReader(stores.log, present, stores.spiceDB.Namespace(), id)
	h.Events, h.Truncated, err = events.read(ctx, h.From, request.Limit)
	if err != nil {
		return h, err
	}
	if idErr != nil {
		// The policy has no such type. That is a mistake only if no event has named the resource.
		if len(h.Events) == 0 {
			return h, idErr
		}
		return h, nil
	}

	h.Object.Type = resourceType.Name
	limit := uint32(request.Limit)
	h.Outgoing, err = stores.spiceDB.ReadFirst(ctx, tuple.Filter{Resource: h.Object}, limit)
	if err != nil {
		return h, err
	}
	if request.AlwaysIncoming || policy.HistoryShowsReferences(resourceType) {
		h.Incoming, err = stores.spiceDB.ReadFirst(ctx, tuple.Filter{Subject: h.Object}, limit)
		if err != nil {
			return h, err
		}
	}
	for _, t := range slices.Concat(h.Outgoing, h.Incoming) {
		h.Tuples = append(h.Tuples, t.Text(stores.spiceDB.Namespace()))
	}
	slices.Sort(h.Tuples)
	return h, nil
}
