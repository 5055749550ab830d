//go:build cluster

package cluster

import (
	"crypto/rand"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

func TestCompose(t *testing.T) {
	r, api := rig.New(t, rig.Options{Stopped: true}), rig.FreeAddress(t)
	tool := []string{"docker", "compose"}
	if exec.Command("docker", "compose", "version").Run() != nil {
		tool = []string{"docker-compose"}
	}
	env := append(os.Environ(), "COMPOSE_PROJECT_NAME=relsync-test-"+strings.ToLower(rand.Text()[:8]), "SPICEDB_KEY="+rig.Key)
	for name, address := range map[string]string{"NATS": r.NATSAddress, "SPICEDB": r.SpiceDBAddress, "API": api} {
		env = append(env, name+"_PORT="+strings.TrimPrefix(address, "127.0.0.1:"))
	}
	for _, name := range []string{"nats", "postgres", "spicedb", "relsync"} {
		env = append(env, strings.ToUpper(name)+"_IMAGE="+image(name))
	}
	compose := func(args ...string) string {
		t.Helper()
		var stderr strings.Builder
		command := exec.Command(tool[0], slices.Concat(tool[1:], args)...)
		command.Dir, command.Env, command.Stderr = rig.Root(), env, &stderr
		out, err := command.Output()
		if err != nil {
			t.Fatalf("%v: %v\n%s%s", args, err, out, &stderr)
		}
		return strings.TrimSpace(string(out))
	}
	t.Cleanup(func() {
		defer compose("down", "--volumes", "--timeout", "0")
		if t.Failed() {
			t.Log(compose("logs", "--tail", "20"))
		}
	})

	quickstart := filepath.Join(rig.Root(), "examples", "quickstart")
	compose("up", "-d")
	r.Run(3, "publish", "--wait", quickstart+"/events.jsonl")
	want := r.Run(3, "translate", "--policy", quickstart+"/policy", quickstart+"/events.jsonl").Lines()
	r.ConnectSpiceDB()
	r.Expect(want...)

	// The volumes keep the log and the tuples.
	compose("down")
	compose("up", "-d")
	r.ConnectSpiceDB()
	r.Expect(want...)
	if s := r.Settle(); s.Applied != 14 || s.DeadLetters != 1 {
		t.Errorf("status: %+v", s)
	}
	rig.Eventually(t, "the health checks", func() error {
		return exec.Command("sh", "-c", `! docker inspect --format '{{.State.Health.Status}}' "$@" | grep -vx healthy`, "sh",
			compose("ps", "-q", "api"), compose("ps", "-q", "worker-1"), compose("ps", "-q", "worker-2"), compose("ps", "-q", "issuer")).Run()
	})
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+api+"/api/v1/allow?action=loadbalancer_get&resource=loadbal-web", nil)
	rig.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+compose("exec", "-T", "issuer", "relsync", "dev", "token", "idntusr-ada"))
	response, err := http.DefaultClient.Do(request)
	rig.Must(t, err)
	if rig.Must(t, response.Body.Close()); response.StatusCode != http.StatusOK {
		t.Errorf("the API answered %s", response.Status)
	}
}
