// Package rollout changes the policy, both in SpiceDB's schema and in the log. It does so in an
// order that grants nothing on the way, and that can be run again from any point.
package rollout

import (
	"context"

	"github.com/relsync/relsync/internal/operations/replay"
	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/deadletter"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/lease"
)

// Stores are the parts of a deployment that a rollout uses.
type Stores struct {
	schema    deployment.Schema
	policies  deployment.Policies
	letters   *deadletter.Store
	inspector triage.Inspector
	lease     *lease.Lease
	openDraft func(context.Context) (*wholestate.Draft, error)
	// prepareReplay is for a prune that no worker is there to carry out.
	prepareReplay func(context.Context, replay.Request) (*replay.Plan, error)
}

// StoresOf picks them from a deployment.
func StoresOf(d *deployment.Deployment) Stores {
	return Stores{
		schema:    d.Schema,
		policies:  d.Policies,
		letters:   d.Letters,
		inspector: triage.NewInspector(d, nil),
		lease:     d.Lease,
		openDraft: func(ctx context.Context) (*wholestate.Draft, error) {
			return wholestate.OpenDraftOfWhatIsLeft(ctx, d, wholestate.Options{})
		},
		prepareReplay: func(ctx context.Context, request replay.Request) (*replay.Plan, error) {
			return replay.Prepare(ctx, d, request)
		},
	}
}
