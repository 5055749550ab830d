package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/relsync/relsync/internal/frontends/config"
	"github.com/relsync/relsync/internal/frontends/serve"
)

const anyLoopbackPort = "127.0.0.1:0"

func devPath(name string) string { return filepath.Join(filepath.Dir(config.DevFile), name) }

// makeDevFolder keeps the folder, which holds keys, from other users and from git.
func makeDevFolder() error {
	if err := os.MkdirAll(devPath(""), 0o700); err != nil {
		return err
	}
	return os.WriteFile(devPath(".gitignore"), []byte("*\n"), 0o600)
}

// claimFolder returns the folder for NATS's streams, which only one dev may use at a time.
func (d *dev) claimFolder() (string, error) {
	if d.once {
		folder, err := os.MkdirTemp("", "relsync-dev-")
		d.closers = append(d.closers, func() { _ = os.RemoveAll(folder) })
		return folder, err
	}
	if err := makeDevFolder(); err != nil {
		return "", err
	}
	lock, err := os.OpenFile(devPath("lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return "", err
	}
	d.closers = append(d.closers, func() { _ = lock.Close() })
	if syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil {
		return "", errors.New("relsync dev is already running in this folder, so its log and ports are in use")
	}
	return devPath("nats"), nil
}

// listen opens a loopback address. If nobody asked for that very one, any free port will do.
func (d *dev) listen(ctx context.Context, address, key, flag string) (net.Listener, error) {
	if !d.config.Given(key) && d.once {
		address = anyLoopbackPort
	}
	host, port, err := net.SplitHostPort(strings.TrimPrefix(address, "nats://"))
	if host = cmp.Or(host, "localhost"); host == "localhost" {
		host = "127.0.0.1"
	}
	if err != nil || !net.ParseIP(host).IsLoopback() {
		return nil, usageError("dev listens on loopback only: give %s an address such as 127.0.0.1:4000", flag)
	}
	listener, err := serve.Listen(ctx, net.JoinHostPort(host, port), flag)
	if errors.Is(err, serve.ErrPortInUse) && !d.config.Given(key) {
		if listener, err = serve.Listen(ctx, anyLoopbackPort, flag); err == nil {
			d.say("Port %s is in use by another program, so dev uses %s instead.", port, listener.Addr())
		}
	}
	return listener, err
}

// freeAddress finds an address for a server that opens its own socket.
func (d *dev) freeAddress(ctx context.Context, address, key, flag string) (string, error) {
	listener, err := d.listen(ctx, address, key, flag)
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// saveSettings replaces the file in one step, so that a reader never sees half of it.
func (d *dev) saveSettings() error {
	c := d.config
	paths := make([]string, len(c.Policy))
	for i, path := range c.Policy {
		var err error
		if paths[i], err = filepath.Abs(path); err != nil {
			return err
		}
	}
	policies, _ := json.Marshal(paths)
	claims, _ := json.Marshal(c.OIDC.Claims)
	settings := fmt.Sprintf(`# Written by relsync dev, for the commands that run in the folder above.
name: %q
namespace: %q
spicedb:
  endpoint: %q
  key: %q
  insecure: true
  policyDir: %s
events:
  nats:
    url: %q
    subscribePrefix: %q
oidc:
  issuer: %q
  audience: %q
  claims: %s
`, c.Log.Name, c.SpiceDB.Namespace, c.SpiceDB.Endpoint, c.SpiceDB.Key, policies, c.NATS.URL, c.Log.Prefix, c.OIDC.Issuer, c.OIDC.Audience, claims)
	if err := os.WriteFile(config.DevFile+".new", []byte(settings), 0o600); err != nil {
		return err
	}
	return os.Rename(config.DevFile+".new", config.DevFile)
}
