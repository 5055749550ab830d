package rig

import (
	"path/filepath"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/decisions/abac"
	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Decider answers questions in this process, where a command for each would
// take too long. It has the rig's policy as it is now, and no ledger.
func (r *Rig) Decider() *access.Decider {
	r.T.Helper()
	p, err := policy.Load(filepath.Join(r.Dir, "policy"))
	Must(r.T, err)
	rules, err := abac.Load(p, nil)
	Must(r.T, err)
	client, err := spicedb.Dial(spicedb.Config{Endpoint: r.SpiceDBAddress, Key: Key, Insecure: true, Namespace: names.DefaultNamespace})
	Must(r.T, err)
	r.T.Cleanup(func() { _ = client.Close() })
	return &access.Decider{Policy: p, Rules: rules, SpiceDB: client.Under(p)}
}
