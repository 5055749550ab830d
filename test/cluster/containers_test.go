//go:build cluster

// Package cluster runs the image on private Docker networks, beside three NATS
// nodes and SpiceDB on Postgres. Run it through make cluster, which builds the images.
package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/moby/moby/api/types/container"
	docker "github.com/moby/moby/api/types/network"
	"github.com/moby/moby/client"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/network"
	"github.com/testcontainers/testcontainers-go/wait"

	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/rig"
)

// image returns a stand-in, unless a variable such as NATS_IMAGE names another.
func image(name string) string {
	fallback := "relsync-stand-in/" + name
	if name == "relsync" {
		fallback = "relsync:local"
	}
	return cmp.Or(os.Getenv(strings.ToUpper(name)+"_IMAGE"), fallback)
}

// node is a container.
type node struct {
	testcontainers.Container
	name string
	// address is its port on loopback, which stays the same across restarts.
	address string
}

// cluster has a network for each kind of link, so that one can be cut alone.
type cluster struct {
	*rig.Rig
	docker                *testcontainers.DockerClient
	routes, clients, data *testcontainers.DockerNetwork
	nats, workers         []*node
	postgres, spiceDB     *node
}

func newCluster(t *testing.T) *cluster {
	t.Helper()
	t.Setenv("TESTCONTAINERS_RYUK_DISABLED", "true") // each container and network has its own clean-up
	c := &cluster{Rig: rig.New(t, rig.Options{Stopped: true})}
	var err error
	c.docker, err = testcontainers.NewDockerClientWithOpts(t.Context())
	rig.Must(t, err)
	c.routes, c.clients, c.data = c.newNetwork(network.WithInternal()), c.newNetwork(), c.newNetwork()
	var addresses []string
	for i := range 3 {
		name := fmt.Sprint("nats-", i)
		config := fmt.Sprintf(`server_name: %s, http_port: 8222, jetstream {store_dir: /data}
			cluster {name: test, port: 6222, advertise: "route-%[1]s:6222", no_advertise: true, ping_interval: "1s", ping_max: 3,
			routes: ["nats://route-nats-0:6222", "nats://route-nats-1:6222", "nats://route-nats-2:6222"]}`, name)
		c.nats = append(c.nats, c.run(name, "nats", rig.FreeAddress(t), "4222/tcp", file("/nats.conf", config), testcontainers.WithCmd("-c", "/nats.conf"),
			network.WithNetwork([]string{"client-" + name}, c.clients), network.WithNetwork([]string{"route-" + name}, c.routes)))
		addresses = append(addresses, c.nats[i].address)
	}
	c.NATSAddress = strings.Join(addresses, ",")
	c.Env = append(c.Env, "RELSYNC_EVENTS_NATS_URL="+c.NATSAddress, "RELSYNC_REPLICAS=3")
	c.ConnectNATS(natsOptions()...)
	return c
}

func (c *cluster) startSpiceDB() {
	c.T.Helper()
	c.postgres = c.run("postgres", "postgres", "", "", network.WithNetwork([]string{"postgres"}, c.data), testcontainers.WithEnv(map[string]string{"POSTGRES_PASSWORD": "test"}),
		testcontainers.WithCmd("postgres", "-c", "track_commit_timestamp=on"), testcontainers.WithWaitStrategy(wait.ForExec([]string{"pg_isready", "-h", "127.0.0.1", "-U", "postgres"})))
	datastore := testcontainers.WithCmdArgs("--skip-release-check", "--datastore-engine", "postgres", "--datastore-conn-uri", "postgres://postgres:test@postgres/postgres?sslmode=disable")
	c.run("migrate", "spicedb", "", "", network.WithNetwork(nil, c.data), testcontainers.WithCmd("datastore", "migrate", "head"), datastore, testcontainers.WithWaitStrategy(wait.ForExit()))
	c.spiceDB = c.run("spicedb", "spicedb", c.SpiceDBAddress, "50051/tcp", network.WithNetwork([]string{"spicedb"}, c.data),
		testcontainers.WithCmd("serve", "--grpc-preshared-key", rig.Key, "--telemetry-endpoint=", "--metrics-enabled=false", "--log-level", "error"), datastore)
	c.ConnectSpiceDB()
}

func (c *cluster) startWorkers() {
	c.T.Helper()
	for _, name := range []string{"worker-0", "worker-1"} {
		c.workers = append(c.workers, c.run(name, "relsync", "", "", network.WithNetwork(nil, c.clients), network.WithNetwork(nil, c.data), file("/policy.yaml", model.Policy),
			testcontainers.WithCmd("worker", "--policy", "/policy.yaml", "--replicas", "3", "--nats-url", "client-nats-0,client-nats-1,client-nats-2",
				"--spicedb-endpoint", "spicedb:50051", "--spicedb-insecure", "--spicedb-key", rig.Key)))
	}
}

func file(path, content string) testcontainers.ContainerCustomizer {
	return testcontainers.WithFiles(testcontainers.ContainerFile{Reader: strings.NewReader(content), ContainerFilePath: path, FileMode: 0o644})
}

func (c *cluster) newNetwork(options ...network.NetworkCustomizer) *testcontainers.DockerNetwork {
	c.T.Helper()
	made, err := network.New(c.T.Context(), options...)
	testcontainers.CleanupNetwork(c.T, made)
	rig.Must(c.T, err)
	return made
}

// run starts a container, and publishes a port of it at an address, if there is one.
func (c *cluster) run(name, kind, address, port string, options ...testcontainers.ContainerCustomizer) *node {
	c.T.Helper()
	options = append(options, testcontainers.WithConfigModifier(func(config *container.Config) { config.Hostname = name }))
	if address != "" {
		options = append(options, testcontainers.WithExposedPorts(port))
	}
	options = append(options, testcontainers.WithHostConfigModifier(func(config *container.HostConfig) {
		if host, err := netip.ParseAddrPort(address); err == nil {
			config.PortBindings = docker.PortMap{docker.MustParsePort(port): {{HostIP: host.Addr(), HostPort: fmt.Sprint(host.Port())}}}
		}
	}))
	started, err := testcontainers.Run(c.T.Context(), image(kind), options...)
	testcontainers.CleanupContainer(c.T, started, testcontainers.StopTimeout(0))
	rig.Must(c.T, err)
	c.T.Cleanup(func() {
		if logs, err := started.Logs(context.Background()); err == nil && c.T.Failed() {
			text, _ := io.ReadAll(logs)
			c.T.Logf("%s:\n%s", name, text[max(0, len(text)-3000):])
		}
	})
	return &node{started, name, address}
}

// cut takes a node off a network. The packets vanish, and no connection is closed.
func (c *cluster) cut(n *node, from *testcontainers.DockerNetwork) (mend func()) {
	c.T.Helper()
	_, err := c.docker.NetworkDisconnect(c.T.Context(), from.ID, client.NetworkDisconnectOptions{Container: n.GetContainerID()})
	rig.Must(c.T, err)
	return func() {
		settings := &docker.EndpointSettings{Aliases: []string{"route-" + n.name}}
		_, err := c.docker.NetworkConnect(c.T.Context(), from.ID, client.NetworkConnectOptions{Container: n.GetContainerID(), EndpointConfig: settings})
		rig.Must(c.T, err)
	}
}

func (c *cluster) kill(n *node) {
	c.T.Helper()
	_, err := c.docker.ContainerKill(c.T.Context(), n.GetContainerID(), client.ContainerKillOptions{})
	rig.Must(c.T, errors.Join(err, n.Stop(c.T.Context(), nil)))
}

func (c *cluster) start(n *node) {
	c.T.Helper()
	rig.Must(c.T, n.Start(c.T.Context()))
}

// awaitOutput waits until a command in a container ends with a status and prints some text.
func (c *cluster) awaitOutput(n *node, status int, text string, command ...string) {
	c.T.Helper()
	rig.Eventually(c.T, n.name+" to say "+text, func() error {
		got, reader, err := n.Exec(c.T.Context(), command)
		if err != nil {
			return err
		}
		if output, _ := io.ReadAll(reader); got != status || !strings.Contains(string(output), text) {
			return errors.New(string(output))
		}
		return nil
	})
}
