//go:build postgres || faults || bench

package rig

import (
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
)

// StartPostgres starts a server with Postgres's default settings, fsync included, but for any that are given.
// Its build tags keep it out of the plain tests, which must pass without Postgres.
func StartPostgres(t testing.TB, settings ...string) *Postgres {
	t.Helper()
	initdb, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if path, err := exec.LookPath("initdb"); err == nil && len(initdb) == 0 {
		initdb = append(initdb, path)
	}
	if len(initdb) == 0 {
		t.Fatal("this suite needs the Postgres server binaries: no initdb in PATH or /usr/lib/postgresql")
	}
	p := &Postgres{bin: filepath.Dir(initdb[len(initdb)-1]), address: FreeAddress(t)}
	// Not t.TempDir: the user that Postgres runs as could not enter it.
	dir, err := os.MkdirTemp("", "relsync-postgres-") //nolint:usetesting // See above.
	Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	asOwner := unprivileged(t, dir)
	run(t, asOwner(p.bin+"/initdb", "-D", dir, "-U", "postgres", "-A", "trust", "--no-sync", "--no-locale", "-E", "UTF8"))
	_, port, _ := net.SplitHostPort(p.address)
	server := Start(t, asOwner(p.bin+"/postgres", append([]string{"-D", dir, "-h", "127.0.0.1", "-p", port, "-k", "", "-c", "track_commit_timestamp=on", "-c", "log_min_messages=fatal"}, settings...)...))
	t.Cleanup(func() {
		server.Signal(syscall.SIGQUIT)
		server.Wait()
	})
	Eventually(t, "Postgres", func() error {
		return exec.Command(p.bin+"/psql", p.uri("postgres"), "-c", "CREATE DATABASE migrated").Run()
	})
	run(t, exec.Command(spiceDBBinary(t), "datastore", "migrate", "head", "--skip-release-check", "--datastore-engine", "postgres", "--datastore-conn-uri", p.uri("migrated")))
	return p
}

// unprivileged returns a way to run commands as the owner of dir. Postgres refuses to be root.
func unprivileged(t testing.TB, dir string) func(string, ...string) *exec.Cmd {
	t.Helper()
	var credential *syscall.Credential
	if os.Getuid() == 0 {
		nobody, err := user.Lookup("nobody")
		Must(t, err)
		uid, _ := strconv.Atoi(nobody.Uid)
		gid, _ := strconv.Atoi(nobody.Gid)
		Must(t, os.Chown(dir, uid, gid))
		credential = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	return func(name string, args ...string) *exec.Cmd {
		command := exec.Command(name, args...)
		command.Dir, command.SysProcAttr = dir, &syscall.SysProcAttr{Credential: credential}
		return command
	}
}
