//go:build !noembed

package embedded

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/authzed/spicedb/pkg/cmd/datastore"
	spicedb "github.com/authzed/spicedb/pkg/cmd/server"
	"github.com/authzed/spicedb/pkg/cmd/util"
	nats "github.com/nats-io/nats-server/v2/server"
)

// Available reports whether this build has the servers.
const Available = true

// Start starts both servers. They run until stop is called, whatever becomes of ctx.
func Start(ctx context.Context, config Config) (stop func(), err error) {
	stopNATS := func() {}
	if config.NATS != "" {
		if stopNATS, err = startNATS(config); err != nil {
			return nil, fmt.Errorf("starting NATS on %s: %w", config.NATS, err)
		}
	}
	stopSpiceDB, err := startSpiceDB(context.WithoutCancel(ctx), config)
	if err != nil {
		stopNATS()
		return nil, fmt.Errorf("starting SpiceDB on %s: %w", config.SpiceDB, err)
	}
	return func() {
		stopSpiceDB()
		stopNATS()
	}, nil
}

func startNATS(config Config) (stop func(), err error) {
	address, err := netip.ParseAddrPort(config.NATS)
	if err != nil {
		return nil, err
	}
	server, err := nats.NewServer(&nats.Options{
		Host: address.Addr().String(), Port: int(address.Port()), JetStream: true, StoreDir: config.StoreDir, NoSigs: true, NoLog: true,
	})
	if err != nil {
		return nil, err
	}
	stop = func() {
		server.Shutdown()
		server.WaitForShutdown()
	}
	if server.Start(); !server.ReadyForConnections(10 * time.Second) {
		stop()
		return nil, errors.New("it did not become ready; is the port in use, or its folder read-only?")
	}
	return stop, nil
}

// startSpiceDB overrides the defaults that send telemetry, listen on every
// interface and size caches by the machine's memory.
func startSpiceDB(ctx context.Context, config Config) (stop func(), err error) {
	ctx, cancel := context.WithCancel(ctx)
	cache := func(name string) spicedb.CacheConfig {
		return spicedb.CacheConfig{Name: name, Enabled: true, MaxCost: "16MiB"}
	}
	store, err := datastore.NewDatastore(ctx, datastore.DefaultDatastoreConfig().ToOption(), datastore.WithEngine(datastore.MemoryEngine))
	if err != nil {
		cancel()
		return nil, err
	}
	server, err := spicedb.NewConfigWithOptionsAndDefaults(
		spicedb.WithDatastore(store),
		spicedb.WithGRPCServer(util.GRPCServerConfig{Address: config.SpiceDB, Network: "tcp", Enabled: true, MaxConnAge: 24 * time.Hour}),
		spicedb.WithPresharedSecureKey(config.Key),
		spicedb.WithTelemetryEndpoint(""), spicedb.WithSilentlyDisableTelemetry(true),
		spicedb.WithMetricsAPI(util.HTTPServerConfig{}), spicedb.WithHTTPGateway(util.HTTPServerConfig{}), spicedb.WithDispatchServer(util.GRPCServerConfig{}),
		spicedb.WithNamespaceCacheConfig(cache("namespace")), spicedb.WithStoredSchemaCacheConfig(cache("stored_schema")),
		spicedb.WithDispatchCacheConfig(cache("dispatch")), spicedb.WithClusterDispatchCacheConfig(cache("cluster_dispatch")),
		spicedb.WithLR3ResourceChunkCacheConfig(cache("lr3_chunk")),
		spicedb.WithEnableMemoryProtectionMiddleware(false), spicedb.WithShutdownGracePeriod(time.Second),
	).Complete(ctx)
	if err != nil {
		cancel()
		return nil, err
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		_ = server.Run(ctx) // the worker reports a SpiceDB that it cannot reach
	}()
	return func() {
		cancel()
		<-stopped
	}, nil
}
