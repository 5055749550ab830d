package spicedb

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
)

const maxResponseSize = 64 << 20

// dialGRPC prepares a connection, and does not wait for it.
func dialGRPC(config Config) (*grpc.ClientConn, error) {
	transport, err := transportCredentials(config)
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
		grpc.WithPerRPCCredentials(bearer{key: config.Key, secure: !config.Insecure}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxResponseSize)),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: 5 * time.Second,
		}))
	if err != nil {
		return nil, fmt.Errorf("SpiceDB endpoint %q: %w", config.Endpoint, err)
	}
	return conn, nil
}

func transportCredentials(config Config) (credentials.TransportCredentials, error) {
	if config.Insecure {
		return insecure.NewCredentials(), nil
	}
	settings := &tls.Config{MinVersion: tls.VersionTLS12}
	if config.CAFile != "" {
		pem, err := os.ReadFile(config.CAFile)
		if err != nil {
			return nil, fmt.Errorf("SpiceDB CA file: %w", err)
		}
		settings.RootCAs = x509.NewCertPool()
		if !settings.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("SpiceDB CA file %s holds no PEM certificate", config.CAFile)
		}
	}
	return credentials.NewTLS(settings), nil
}

// bearer sends the preshared key with each call.
type bearer struct {
	key    string
	secure bool
}

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + b.key}, nil
}

func (b bearer) RequireTransportSecurity() bool { return b.secure }
