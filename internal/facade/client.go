// Package facade holds what the public packages share and must not export.
package facade

import (
	"sync/atomic"

	"github.com/relsync/relsync/internal/stores/spicedb"
)

// Client is what a public spicedb.Client stands for. A program that gives its client to a worker
// can then use it under the names of the worker's policy, so the worker can replace what is in
// here. It is safe for concurrent use.
type Client struct {
	current atomic.Pointer[spicedb.Client]
}

// Current returns the client to use for one call.
func (c *Client) Current() *spicedb.Client { return c.current.Load() }

// Use replaces the client for later calls.
func (c *Client) Use(client *spicedb.Client) { c.current.Store(client) }
