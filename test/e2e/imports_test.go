package e2e

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/test/rig"
	"github.com/relsync/relsync/translator"
)

func TestBulkImportsCanBeTurnedOff(t *testing.T) {
	r := start(t, rig.Options{})
	events, want := creating(0, 2100)
	r.Publish(events...)
	proxy, imports := countCalls(r, "ImportBulkRelationships")
	r.Env = append(r.Env, "RELSYNC_SPICEDB_NOBULKIMPORT=true")
	r.Worker(proxy.Flags...)
	r.Settle()
	r.Delete(want[:1100]...)
	r.Run(0, append(proxy.Flags, "verify", "--repair")...)
	r.Expect(want...)
	if imports.Load() > 0 {
		t.Errorf("%d imports", imports.Load())
	}
}

func TestAFullWriteFitsAfterAnUnfinishedImport(t *testing.T) {
	r := start(t, rig.Options{})
	worker := r.Worker()
	r.Apply(owned("created", "a", "x"))
	worker.Stop()
	owners := func(prefix string, n int) (updates []translator.Update) {
		for i := range n {
			updates = append(updates, translator.Update{Tuple: translator.Tuple{
				Resource: translator.Object{Type: "loadbalancer", ID: fmt.Sprint("loadbal-", prefix, i)},
				Relation: "owner",
				Subject:  translator.Object{Type: "tenant", ID: "tnntten-x"},
			}})
		}
		return updates
	}

	// The import commits, and the write that would clean up after it does not.
	proxy := r.NewProxy()
	var imported atomic.Bool
	proxy.OnCall(func(call *rig.Call) error {
		if imported.Load() {
			return status.Error(codes.PermissionDenied, "cut off")
		}
		imported.Store(strings.HasSuffix(call.Method, "ImportBulkRelationships"))
		return call.Forward()
	})
	first, err := spicedb.Dial(spicedb.Config{
		Endpoint: proxy.Flags[1], Key: rig.Key, Insecure: true, Namespace: names.DefaultNamespace, Name: names.DefaultName,
	})
	rig.Must(t, err)
	defer func() { _ = first.Close() }()
	cursor, err := first.ReadCursor(t.Context(), "", 0)
	rig.Must(t, err)
	if _, err := first.NewWriter(cursor).Import(t.Context(), owners("imported", 1), cursor); err == nil {
		t.Fatal("the import was finished")
	}

	next := dialPublicClient(r)
	cursor, err = next.ReadCursor(t.Context(), "", 0)
	rig.Must(t, err)
	_, err = next.NewWriter(cursor).Write(t.Context(), owners("written", next.Capacity()), cursor)
	rig.Must(t, err)
	if got := len(r.Tuples()); got != next.Capacity()+2 {
		t.Errorf("%d tuples", got)
	}
}

func TestSpiceDBTellsItsVersion(t *testing.T) {
	r := start(t, rig.Options{})
	if version := dialPublicClient(r).Internal().Current().Version(t.Context()); !strings.HasPrefix(version, "v1.") {
		t.Errorf("got %q", version)
	}
}
