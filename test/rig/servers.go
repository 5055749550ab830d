package rig

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/eventlog"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"github.com/authzed/authzed-go/v1"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

func spiceDBBinary(t testing.TB) string {
	t.Helper()
	return Binary(t, "spicedb", "github.com/authzed/spicedb/cmd/spicedb")
}

// NATSBinary returns the nats-server of go.mod, unless NATS_SERVER names another.
func NATSBinary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("NATS_SERVER"); path != "" {
		return path
	}
	return Binary(t, "nats-server", "github.com/nats-io/nats-server/v2")
}

func (r *Rig) server(binary string, args ...string) *Process {
	r.T.Helper()
	command := exec.Command(binary, args...)
	if r.options.Lean {
		command.Env = append(os.Environ(), "GOMAXPROCS=1")
	}
	return Start(r.T, command)
}

// SpawnNATS starts nats-server on the rig's files, and does not wait for it.
func (r *Rig) SpawnNATS() {
	r.T.Helper()
	config := r.WriteFile("nats.conf", fmt.Sprintf("listen: %q\njetstream { store_dir: %q\n%s }\n%s", r.NATSAddress, filepath.Join(r.Dir, "nats"), r.JetStreamConfig, r.NATSConfig))
	r.NATS = r.server(NATSBinary(r.T), "-c", config, "-l", filepath.Join(r.Dir, "nats.log"))
}

// StartNATS starts nats-server, or starts it again, and connects.
func (r *Rig) StartNATS(options ...nats.Option) {
	r.T.Helper()
	r.SpawnNATS()
	r.ConnectNATS(options...)
}

// ConnectNATS waits until JetStream answers.
func (r *Rig) ConnectNATS(options ...nats.Option) {
	r.T.Helper()
	if r.Conn != nil {
		r.Conn.Close()
	}
	Eventually(r.T, "NATS", func() (err error) {
		r.Conn, err = nats.Connect(r.NATSAddress, options...)
		return err
	})
	r.T.Cleanup(r.Conn.Close)
	var err error
	r.JS, err = jetstream.New(r.Conn, jetstream.WithPublishAsyncTimeout(patience))
	Must(r.T, err)
	Eventually(r.T, "JetStream", func() error {
		_, err := r.JS.AccountInfo(r.T.Context())
		return err
	})
}

// Stream returns a stream.
func (r *Rig) Stream(name string) jetstream.Stream {
	r.T.Helper()
	stream, err := r.JS.Stream(r.T.Context(), name)
	Must(r.T, err)
	return stream
}

// SpawnSpiceDB starts SpiceDB, and does not wait for it.
func (r *Rig) SpawnSpiceDB(flags ...string) {
	r.T.Helper()
	args := []string{
		"serve", "--grpc-addr", r.SpiceDBAddress, "--grpc-preshared-key", Key, "--log-level", "error",
		"--telemetry-endpoint=", "--skip-release-check", "--metrics-enabled=false",
	}
	if r.database != "" {
		args = append(args, "--datastore-engine", "postgres", "--datastore-conn-uri", r.database,
			"--datastore-conn-pool-read-min-open", "8", "--datastore-conn-pool-write-min-open", "2")
	}
	r.SpiceDB = r.server(spiceDBBinary(r.T), append(append(args, r.options.SpiceDBFlags...), flags...)...)
}

// StartSpiceDB starts SpiceDB, or starts it again, and connects. In memory, it comes back empty.
func (r *Rig) StartSpiceDB(flags ...string) {
	r.T.Helper()
	r.SpawnSpiceDB(flags...)
	r.ConnectSpiceDB()
}

// ConnectSpiceDB waits until SpiceDB answers.
func (r *Rig) ConnectSpiceDB(options ...grpc.DialOption) {
	r.T.Helper()
	var err error
	r.Client, err = authzed.NewClient(r.SpiceDBAddress, append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithPerRPCCredentials(bearer{}), quickReconnect(),
	}, options...)...)
	Must(r.T, err)
	client := r.Client
	r.T.Cleanup(func() { _ = client.Close() })
	Eventually(r.T, "SpiceDB", func() error {
		if _, err := client.ReadSchema(r.T.Context(), &v1.ReadSchemaRequest{}); status.Code(err) != codes.NotFound {
			return err
		}
		return nil
	})
}

func quickReconnect() grpc.DialOption {
	return grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1, MaxDelay: 20 * time.Millisecond}, MinConnectTimeout: 5 * time.Second})
}

type bearer struct{}

func (bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + Key}, nil
}

func (bearer) RequireTransportSecurity() bool { return false }

// CreateLog makes the deployment's stores, as the first worker would, so that a test can publish before one starts.
func (r *Rig) CreateLog() {
	r.T.Helper()
	_, err := deployment.Open(r.T.Context(), deployment.Config{JS: r.JS, Log: eventlog.Config{Name: names.DefaultName, Prefix: names.DefaultPrefix}})
	Must(r.T, err)
}
