// Package roles reads and changes roles, bindings and relationships for the HTTP API. It keeps
// nothing itself: a change goes through the log, and a read goes to the ledger and SpiceDB.
package roles

import (
	"crypto/rand"
	"encoding/base64"
	"time"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Manager reads and changes roles and bindings under one policy. It is safe for concurrent use.
type Manager struct {
	Policy  *policy.Policy
	SpiceDB *spicedb.Client
	// Stores are opened on first use, so that a server can start while NATS is down.
	Stores *deployment.Lazy
	// Timeout is how long a write waits for the worker.
	Timeout time.Duration
}

// Item is a role or a binding.
type Item struct {
	tuple.Object
	engine.Details
}

// NewID returns an ID in the form that Infratographer's services use.
func NewID(t *policy.Type) string {
	const length = 21
	random := make([]byte, 16)
	_, _ = rand.Read(random) // It never fails.
	return t.Prefix + "-" + base64.RawURLEncoding.EncodeToString(random)[:length]
}
