// Package reconcile compares the state with an export of its source, and appends corrections to
// the log. It takes three steps:
//
//  1. Load a private copy of the whole state.
//  2. Compare it with the export: sort the export (export.go), walk the two side by side (join.go),
//     work out a correction for each difference (resources.go, rows.go), and try it on the copy
//     (corrector.go).
//  3. Append the corrections that change anything (write.go). A worker applies them.
//
// A correction counts as if it stood in the log at the place where the export began. So the
// engine's usual rules make it yield to every event that came after, however late it is appended.
package reconcile

import (
	"context"
	"errors"
	"io"

	"github.com/relsync/relsync/internal/operations/progress"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"
	"github.com/relsync/relsync/internal/stores/scratch"
)

var (
	// ErrExport means that the export has a fault, and so cannot be trusted to be complete.
	ErrExport = errors.New("nothing was changed")
	// ErrUnknown means that the policy has no such type or table.
	ErrUnknown = errors.New("there is nothing to reconcile")
)

// Stores are the parts of a deployment that a reconcile uses.
type Stores struct {
	log       *eventlog.Log
	namespace string
	openDraft func(context.Context, wholestate.Options) (*wholestate.Draft, error)
}

// StoresOf picks them from a deployment.
func StoresOf(d *deployment.Deployment) Stores {
	return Stores{
		log:       d.Log,
		namespace: d.SpiceDB.Namespace(),
		openDraft: func(ctx context.Context, options wholestate.Options) (*wholestate.Draft, error) {
			return wholestate.OpenDraft(ctx, d, options)
		},
	}
}

// Request is what an operator asks for.
type Request struct {
	wholestate.Options
	// Either Type or Table says what the export lists.
	Type, Table string
	Export      io.Reader
	// Subject is the NATS subject on which mappings see the events of a type's export. It may be empty.
	Subject string
	// AsOf is the last sequence of the log when the export began.
	AsOf uint64
	// By is the actor of each correction.
	By string
}

// Plan is a reconcile that has been worked out and not yet written. It must be closed.
type Plan struct {
	Result

	log      *eventlog.Log
	progress progress.Func
	draft    *wholestate.Draft
	// corrections has the payloads to append, in order. It is in the draft's scratch store.
	corrections *scratch.Space
}

// Prepare loads the state and compares it with the export. It writes nothing.
func Prepare(ctx context.Context, stores Stores, request Request) (*Plan, error) {
	draft, err := stores.openDraft(ctx, request.Options)
	if err != nil {
		return nil, err
	}
	p := &Plan{
		Result:      Result{AsOf: request.AsOf, Uncovered: []string{}, Differences: []Difference{}},
		log:         stores.log,
		progress:    request.Progress,
		draft:       draft,
		corrections: draft.NewSpace(),
	}
	if err := p.compare(ctx, request, stores.namespace); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// Close frees the scratch store.
func (p *Plan) Close() { p.draft.Close() }

// compare fills in the result and the corrections.
func (p *Plan) compare(ctx context.Context, request Request, namespace string) error {
	s, err := newScope(request, &corrector{
		state:     p.draft,
		policy:    p.draft.Policy.Policy,
		log:       p.log,
		namespace: namespace,
		asOf:      request.AsOf,
		actor:     request.By,
		result:    &p.Result,
		queue:     p.corrections,
	})
	if err != nil {
		return err
	}
	export := sortedExport{space: p.draft.NewSpace()}
	if err := export.load(ctx, request.Export, s, p.progress); err != nil {
		return err
	}
	cursor := export.scan()
	j := join{
		scope:    s,
		state:    p.draft,
		export:   cursor,
		result:   &p.Result,
		progress: p.progress,
		leftOver: p.draft.NewSpace(),
	}
	if err := j.run(ctx); err != nil {
		_ = cursor.close()
		return err
	}
	return cursor.close()
}

func newScope(request Request, c *corrector) (scope, error) {
	if request.Table != "" {
		return newTableScope(c, request.Table)
	}
	return newTypeScope(c, request.Type, request.Subject)
}
