// Package spicedb reads and writes one namespace of SpiceDB. Every write through a Writer moves the
// cursor in the same transaction, so the position in the log and the tuples commit together, and a
// writer that has been replaced cannot write at all. Only a change of schema deletes tuples without that
// fence: those that the new schema cannot hold, and those that have expired.
package spicedb

import (
	"sync/atomic"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
)

// Config says how to reach SpiceDB, and which part of it is ours.
type Config struct {
	Endpoint, Key string
	// Insecure turns TLS off. CAFile replaces the system's certificate authorities.
	Insecure bool
	CAFile   string
	// Namespace prefixes every type. Name tells this deployment's cursor from others.
	Namespace, Name string
	// NoBulkImport sends every tuple in ordinary writes. CockroachDB needs it, because there an
	// import can be ordered before a write that came earlier.
	NoBulkImport bool
}

// Client reads and writes SpiceDB under one naming, which never changes. Under returns a client
// with another. It is safe for concurrent use.
type Client struct {
	*connection
	naming names.Naming
}

// connection is what all the clients that come from one Dial share.
type connection struct {
	conn        *grpc.ClientConn
	permissions v1.PermissionsServiceClient
	schemas     v1.SchemaServiceClient
	config      Config
	// updateLimit is how many updates SpiceDB is believed to take in one write.
	updateLimit atomic.Int64
	lastWrite   atomic.Pointer[lastWrite]
	checks      *checkQueues
	lastTick    lastTick
	writes      atomic.Uint64
}

// Dial prepares a client for the configured namespace. It connects on first use, and reconnects for ever.
func Dial(config Config) (*Client, error) {
	conn, err := dialGRPC(config)
	if err != nil {
		return nil, err
	}
	shared := &connection{
		conn:        conn,
		permissions: v1.NewPermissionsServiceClient(conn),
		schemas:     v1.NewSchemaServiceClient(conn),
		config:      config,
		checks:      &checkQueues{waiting: map[queueKey][]*check{}},
	}
	shared.updateLimit.Store(defaultUpdateLimit)
	return &Client{connection: shared, naming: names.InNamespace(config.Namespace)}, nil
}

// Close ends the connection, for every client that shares it.
func (c *Client) Close() error { return c.conn.Close() }

// Under returns a client with the naming that a policy has for the configured namespace. It shares
// the connection, the limits and the knowledge of the last write with c.
func (c *Client) Under(p *policy.Policy) *Client {
	return c.withNaming(p.Naming(c.config.Namespace))
}

func (c *Client) withNaming(naming names.Naming) *Client {
	return &Client{connection: c.connection, naming: naming}
}

// Writes counts the writes that have committed, by any Writer on the connection.
func (c *Client) Writes() uint64 { return c.writes.Load() }

// Naming returns how the client spells types and IDs.
func (c *Client) Naming() names.Naming { return c.naming }

// Namespace is short for Naming().Namespace(), which is what Tuple.Text takes.
func (c *Client) Namespace() string { return c.naming.Namespace() }
