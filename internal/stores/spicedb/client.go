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

	"github.com/relsync/relsync/internal/core/schema"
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

// Client is a connection to SpiceDB. It is safe for concurrent use.
type Client struct {
	conn        *grpc.ClientConn
	permissions v1.PermissionsServiceClient
	schemas     v1.SchemaServiceClient
	config      Config
	updateLimit atomic.Int64
	lastWrite   atomic.Pointer[lastWrite]
	checks      *checkQueues
	ticks       ticks
	// own lists the definitions of a .zed schema, once the client serves one.
	own atomic.Pointer[[]string]
}

// Dial prepares a client. It connects on first use, and reconnects for ever.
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
	c := &Client{conn: conn, permissions: v1.NewPermissionsServiceClient(conn), schemas: v1.NewSchemaServiceClient(conn), config: config, checks: &checkQueues{waiting: map[freshness][]*check{}}}
	c.updateLimit.Store(defaultUpdateLimit)
	return c, nil
}

// Close ends the connection.
func (c *Client) Close() error { return c.conn.Close() }

// Namespace returns the prefix of this client's types. It is empty under a .zed schema, whose names are used as written.
func (c *Client) Namespace() string { return c.Scope().Namespace }

// Scope returns the part of SpiceDB that is the client's. It is for relsync's own packages, as Serve is.
func (c *Client) Scope() schema.Scope {
	if own := c.own.Load(); own != nil {
		return schema.Scope{Names: *own}
	}
	return schema.Scope{Namespace: c.config.Namespace}
}

// Serve adds the definitions of a .zed schema to the client's scope or, given none, puts it back in its namespace.
func (c *Client) Serve(scope schema.Scope) {
	if scope.Names == nil {
		c.own.Store(nil)
		return
	}
	for own := c.own.Load(); !c.own.CompareAndSwap(own, new(c.Scope().With(scope.Names).Names)); {
		own = c.own.Load()
	}
}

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
