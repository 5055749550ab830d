package rig

import (
	"fmt"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
)

// Postgres is a private Postgres server with SpiceDB's tables in a template.
type Postgres struct {
	bin, address string
	databases    atomic.Int64
}

func run(t testing.TB, command *exec.Cmd) string {
	t.Helper()
	out, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", command.Args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (p *Postgres) uri(database string) string {
	return fmt.Sprintf("postgres://postgres@%s/%s?sslmode=disable", p.address, database)
}

// NewDatabase returns the URI of an empty, migrated database.
func (p *Postgres) NewDatabase(t testing.TB) string {
	t.Helper()
	name := fmt.Sprint("test", p.databases.Add(1))
	run(t, exec.Command(p.bin+"/psql", p.uri("postgres"), "-c", "CREATE DATABASE "+name+" TEMPLATE migrated"))
	t.Cleanup(func() {
		run(t, exec.Command(p.bin+"/psql", p.uri("postgres"), "-c", "DROP DATABASE "+name+" WITH (FORCE)"))
	})
	return p.uri(name)
}

// SQL runs statements in the rig's database, and returns their results.
func (r *Rig) SQL(statement string) string {
	r.T.Helper()
	command := exec.Command(r.options.Postgres.bin+"/psql", r.database, "-Atq", "-v", "ON_ERROR_STOP=1")
	command.Stdin = strings.NewReader(statement)
	return run(r.T, command)
}

// ReplaceDatabase starts SpiceDB again on an empty database.
func (r *Rig) ReplaceDatabase() {
	r.T.Helper()
	r.SpiceDB.Kill()
	r.database = r.options.Postgres.NewDatabase(r.T)
	r.StartSpiceDB()
}
