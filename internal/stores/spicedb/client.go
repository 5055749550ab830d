// Package spicedb reads and writes one namespace of SpiceDB. Every write moves
// the cursor in the same transaction, so the position in the log and the tuples
// commit together, and a writer that has been replaced cannot write at all.
package spicedb

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
)

const (
	// defaultUpdateLimit is what SpiceDB takes in one write unless it says otherwise.
	defaultUpdateLimit = 1000
	// largestUpdateLimit keeps a write within what Postgres takes in one statement.
	largestUpdateLimit = 4000
)

// Config says how to reach SpiceDB, and which part of it is ours.
type Config struct {
	Endpoint, Key string
	// Insecure turns TLS off. CAFile replaces the system's certificate authorities.
	Insecure bool
	CAFile   string
	// Namespace prefixes every type. Name tells this deployment's cursor from others.
	Namespace, Name string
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
	ticks       ticks
}

// Dial prepares a client for the configured namespace. It connects on first use, and reconnects for ever.
func Dial(config Config) (*Client, error) {
	transport, err := config.transport()
	if err != nil {
		return nil, err
	}
	// gRPC's own resolver can take minutes to see a server's new address. This looks it up at each dial.
	target := config.Endpoint
	if !strings.Contains(target, ":/") {
		target = "passthrough:///" + target
	}
	conn, err := grpc.NewClient(target,
		// Timeout also ends a connection whose packets vanish. SpiceDB hangs up on more frequent pings.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 5 * time.Minute, Timeout: 10 * time.Second}),
		grpc.WithTransportCredentials(transport),
		grpc.WithPerRPCCredentials(bearer{config.Key, !config.Insecure}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(64<<20)),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: 5 * time.Second,
		}))
	if err != nil {
		return nil, fmt.Errorf("SpiceDB endpoint %q: %w", config.Endpoint, err)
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

// Naming returns how the client spells types and IDs.
func (c *Client) Naming() names.Naming { return c.naming }

// Namespace is short for Naming().Namespace(), which is what Tuple.Text takes.
func (c *Client) Namespace() string { return c.naming.Namespace() }

func (config Config) transport() (credentials.TransportCredentials, error) {
	if config.Insecure {
		return insecure.NewCredentials(), nil
	}
	settings := &tls.Config{MinVersion: tls.VersionTLS12}
	if config.CAFile != "" {
		pem, err := os.ReadFile(config.CAFile)
		if err != nil {
			return nil, fmt.Errorf("SpiceDB CA file: %w", err)
		}
		if settings.RootCAs = x509.NewCertPool(); !settings.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("SpiceDB CA file %s holds no PEM certificate", config.CAFile)
		}
	}
	return credentials.NewTLS(settings), nil
}

type bearer struct {
	key    string
	secure bool
}

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + b.key}, nil
}

func (b bearer) RequireTransportSecurity() bool { return b.secure }

// Revision is a ZedToken. The empty one stands for the newest.
type Revision string

func (r Revision) consistency() *v1.Consistency {
	if r == "" {
		return &v1.Consistency{Requirement: &v1.Consistency_FullyConsistent{FullyConsistent: true}}
	}
	return &v1.Consistency{Requirement: &v1.Consistency_AtExactSnapshot{AtExactSnapshot: &v1.ZedToken{Token: string(r)}}}
}
