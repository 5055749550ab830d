package e2e

import (
	"context"
	"fmt"
	"path/filepath"
	"sync"
	"testing"

	"github.com/relsync/relsync/consumer"
	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/test/rig"
	"github.com/relsync/relsync/translator"
)

// A program that runs the worker itself goes on using the client that it gave to consumer.New.
func TestAProgramsClientTakesOnTheWorkersNaming(t *testing.T) {
	r := start(t, exampleOptions(t, "documents"))
	files, err := policy.Load(filepath.Join(r.Dir, "policy"))
	rig.Must(t, err)
	team := translator.Object{Type: "team", ID: "team:eng"}
	ann := translator.Object{Type: "user", ID: "user:ann"}
	annIsMember := func(client *spicedb.Client) error {
		allowed, err := client.Check(t.Context(), spicedb.Query{Resource: team, Permission: "member", Subject: ann})
		if err == nil && !allowed {
			return fmt.Errorf("%s is no member of %s", ann.ID, team.ID)
		}
		return err
	}

	// With policy files, the naming changes before the worker runs.
	client := dialPublicClient(r)
	worker := newPublicWorker(r, client, files)
	if namespace := client.Namespace(); namespace != "" {
		t.Fatalf("after consumer.New, the client is in namespace %q", namespace)
	}
	stop := runPublicWorker(t, worker)
	r.Apply(happened("team.member_added", "-", `"team":"eng","email":"ann"`))
	rig.Must(t, annIsMember(client))
	stop()

	// Without them, it changes once the worker has read the log's policy.
	follower := dialPublicClient(r)
	stop = runPublicWorker(t, newPublicWorker(r, follower, nil))
	rig.Eventually(t, "the naming of the log's policy", func() error { return annIsMember(follower) })
	stop()

	// A writer follows its client, even if it was made before the naming changed.
	cursor, err := client.ReadCursor(t.Context(), "", 0)
	rig.Must(t, err)
	writersClient := dialPublicClient(r)
	writer := writersClient.NewWriter(cursor)
	newPublicWorker(r, writersClient, files)
	bob := translator.Tuple{Resource: team, Relation: "member", Subject: translator.Object{Type: "user", ID: "user:bob"}}
	_, err = writer.Write(t.Context(), []translator.Update{{Tuple: bob}}, cursor)
	rig.Must(t, err)
	r.Expect("team:eng#member@user:ann", "team:eng#member@user:bob")
}

func dialPublicClient(r *rig.Rig) *spicedb.Client {
	r.T.Helper()
	client, err := spicedb.Dial(spicedb.Config{
		Endpoint:  r.SpiceDBAddress,
		Key:       rig.Key,
		Insecure:  true,
		Namespace: names.DefaultNamespace,
		Name:      names.DefaultName,
	})
	rig.Must(r.T, err)
	r.T.Cleanup(func() { _ = client.Close() })
	return client
}

func newPublicWorker(r *rig.Rig, client *spicedb.Client, files *policy.Policy) *consumer.Worker {
	r.T.Helper()
	worker, err := consumer.New(consumer.Config{
		NATS:          r.Conn,
		SpiceDB:       client,
		Policy:        files,
		Name:          names.DefaultName,
		SubjectPrefix: names.DefaultPrefix,
		Instance:      "program",
	})
	rig.Must(r.T, err)
	return worker
}

// runPublicWorker runs a worker until stop is called or the test ends.
func runPublicWorker(t *testing.T, worker *consumer.Worker) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := worker.Run(ctx); err != nil {
			t.Errorf("the worker ended: %v", err)
		}
	})
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}
