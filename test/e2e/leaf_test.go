package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/record"
	"github.com/relsync/relsync/internal/stores/deployment"
	ledgerstore "github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/stream"
	"github.com/relsync/relsync/test/rig"
)

// leafNode is a NATS server with no JetStream, which reaches the rig's own as its hub.
type leafNode struct {
	*rig.Rig
	address string
	// js goes through the leaf node.
	js jetstream.JetStream
}

// startLeafNode gives both servers the common settings. Commands go through the leaf node.
func startLeafNode(t *testing.T, common, leafOnly string) leafNode {
	t.Helper()
	hub := rig.FreeAddress(t)
	r := newLeanRig(t)
	r.JetStreamConfig = "domain: hub"
	r.NATSConfig = fmt.Sprintf("%s\nleafnodes {listen: %q}", common, hub)
	r.StartNATS()
	return joinHub(r, hub, common+"\n"+leafOnly)
}

func joinHub(r *rig.Rig, hub, config string) leafNode {
	t := r.T
	t.Helper()
	leaf := leafNode{Rig: r, address: rig.FreeAddress(t)}
	config += fmt.Sprintf("\nlisten: %q\nleafnodes {remotes: [{url: \"nats://%s\"}]}", leaf.address, hub)
	rig.Start(t, exec.Command(rig.NATSBinary(t), "-c", r.WriteFile("leaf.conf", config), "-l", filepath.Join(r.Dir, "leaf.log")))
	r.Env = append(r.Env, "RELSYNC_EVENTS_NATS_URL=nats://"+leaf.address, "RELSYNC_EVENTS_NATS_DOMAIN=hub")

	conn, err := nats.Connect(leaf.address, nats.RetryOnFailedConnect(true), nats.ReconnectWait(pollEvery))
	rig.Must(t, err)
	t.Cleanup(conn.Close)
	leaf.js, err = deployment.JetStream(conn, "hub")
	rig.Must(t, err)
	rig.Eventually(t, "the link to the hub", func() error {
		_, err := leaf.js.AccountInfo(t.Context())
		return err
	})
	return leaf
}

func (l leafNode) expectUnbrokenLink() {
	l.T.Helper()
	log, err := os.ReadFile(filepath.Join(l.Dir, "leaf.log"))
	rig.Must(l.T, err)
	if strings.Contains(string(log), "maximum payload") {
		l.T.Errorf("the link was closed:\n%s", log)
	}
}

func largeEvent(name string) string {
	return rig.Event("created", "loadbal-"+name, `"owner_id":"tnntten-x","notes":"`+strings.Repeat("x", 1_040_000)+`"`)
}

func TestLargeEventsThroughALeafNode(t *testing.T) {
	leaf := startLeafNode(t, "", "")
	leaf.StartSpiceDB()
	makeSource(leaf.Rig, jetstream.StreamConfig{})
	worker := leaf.Worker("--source", "EVENTS")
	leaf.Apply(largeEvent("a"))
	worker.Stop()
	leaf.Publish(largeEvent("b"))
	leaf.Run(0, "status").Has("EVENTS copied up to")
	leaf.Worker()
	leaf.Settle()
	leaf.Expect(owner("a", "x"), owner("b", "x"))
	leaf.Run(0, "history", "loadbal-a")
	leaf.Run(0, "status", "--check").Has("EVENTS copied up to 2 of 2")
	leaf.expectUnbrokenLink()
}

func TestASourceBehindALeafNodeNeedsNoConsumer(t *testing.T) {
	leaf := startLeafNode(t, "", usersWithout("$JS.hub.API.CONSUMER.CREATE.EVENTS.>"))
	leaf.StartSpiceDB()
	makeSource(leaf.Rig, jetstream.StreamConfig{})
	leaf.Env = append(leaf.Env, "RELSYNC_EVENTS_NATS_URL=nats://limited:p@"+leaf.address)
	worker := leaf.Worker("--source", "EVENTS")
	leaf.Apply(largeEvent("a"))
	worker.AwaitLog("may not make a consumer")
	leaf.Run(0, "status", "--check").Has("may not make a consumer")
	leaf.expectUnbrokenLink()
}

func TestReadsThroughALeafNodeEqualDirectOnes(t *testing.T) {
	leaf := startLeafNode(t, "max_payload: 16384", "")
	compareReads(leaf, 1)

	// NATS's list of the deleted sequences is then larger than a message may be.
	for range 4000 {
		rig.Must(t, leaf.Conn.Publish("s.often", nil))
	}
	_, err := leaf.JS.Publish(t.Context(), "s.often", nil)
	rig.Must(t, err)
	want, err := stream.Foreign(leaf.JS, "S").StateWithDeleted(t.Context())
	rig.Must(t, err)
	got, err := stream.Foreign(leaf.js, "S").StateWithDeleted(t.Context())
	rig.Must(t, err)
	if len(want.Deleted) < 3900 || !slices.Equal(got.Deleted, want.Deleted) {
		t.Errorf("got %d deleted sequences, want %d", len(got.Deleted), len(want.Deleted))
	}
	leaf.expectUnbrokenLink()
}

// compareReads needs a max_payload of 16384.
func compareReads(leaf leafNode, replicas int) {
	t := leaf.T
	ctx := t.Context()
	var handle jetstream.Stream
	rig.Eventually(t, "the stream", func() (err error) {
		config := jetstream.StreamConfig{Name: "S", Subjects: []string{"s.>"}, MaxMsgsPerSubject: 10, Replicas: replicas}
		handle, err = leaf.JS.CreateStream(ctx, config)
		return err
	})
	for _, subject := range []string{"s.a", "s.a", "s.b", "s.a", "s.c", "s.b", "s.c"} {
		_, err := leaf.JS.Publish(ctx, subject, make([]byte, 16384))
		rig.Must(t, err)
	}
	for _, sequence := range []uint64{1, 4, 7} {
		rig.Must(t, handle.DeleteMsg(ctx, sequence))
	}
	readAll := func(s *stream.Stream) (found []stream.Message) {
		add := func(message stream.Message, err error) {
			rig.Must(t, err)
			message.Time = message.Time.UTC()
			found = append(found, message)
		}
		for sequence := uint64(1); sequence <= 8; sequence++ {
			add(s.At(ctx, sequence))
			add(s.Next(ctx, sequence, "s.a"))
			add(s.Next(ctx, sequence, ">"))
		}
		for _, subject := range []string{"s.a", "s.c", "s.none", "s.>"} {
			add(s.Last(ctx, subject))
		}
		return found
	}
	got := readAll(stream.Foreign(leaf.js, "S"))
	for i, want := range readAll(stream.Foreign(leaf.JS, "S")) {
		if !reflect.DeepEqual(got[i], want) {
			t.Errorf("read %d: got message %d, want %d", i, got[i].Sequence, want.Sequence)
		}
	}
	leaf.expectUnbrokenLink()
}

func TestTheLargestRecordCanBeReadThroughALeafNode(t *testing.T) {
	const maxPayload = 16384
	leaf := startLeafNode(t, fmt.Sprint("max_payload: ", maxPayload), "")
	name := strings.Repeat("N", 64)
	direct, err := ledgerstore.Open(t.Context(), leaf.JS, name, stream.OpenOptions{})
	rig.Must(t, err)
	key := record.Records.Key(strings.Repeat("a|", 300))
	value := make([]byte, maxPayload-ledgerstore.MessageSize(key, nil))
	rig.Must(t, direct.Put(t.Context(), []ledgerstore.Entry{{ID: key, Record: value}}))

	remote, err := ledgerstore.Open(t.Context(), leaf.js, name, stream.OpenOptions{})
	rig.Must(t, err)
	entries, err := remote.Get(t.Context(), []string{key}, 0)
	rig.Must(t, err)
	if len(entries[0].Record) != len(value) {
		t.Errorf("got %d bytes", len(entries[0].Record))
	}
	first, err := remote.FirstRecordAfter(t.Context(), 0)
	if first != 1 {
		t.Errorf("the first record is at %d: %v", first, err)
	}
}
