package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/await"
	"github.com/relsync/relsync/test/rig"
)

const changes = "com.infratographer.changes.>"

func startBare(t *testing.T, natsConfig string) *rig.Rig {
	t.Helper()
	r := start(t, rig.Options{Stopped: true})
	r.NATSConfig = natsConfig
	r.StartNATS()
	r.StartSpiceDB()
	return r
}

func makeSource(r *rig.Rig, config jetstream.StreamConfig) {
	r.T.Helper()
	if config.Name = "EVENTS"; config.Subjects == nil {
		config.Subjects = []string{changes}
	}
	_, err := r.JS.CreateOrUpdateStream(r.T.Context(), config)
	rig.Must(r.T, err)
}

func TestSourceStream(t *testing.T) {
	r := startBare(t, "")
	makeSource(r, jetstream.StreamConfig{Subjects: []string{changes, "com.infratographer.events.>"}, AllowRollup: true})
	r.Publish(owned("created", "before", "x"))
	r.Run(1, "worker", "--listen", rig.FreeAddress(t)).Has("--source EVENTS")
	worker := r.Worker("--source", "EVENTS")
	r.Settle()
	rig.Must(t, r.Conn.Publish("com.infratographer.events.other", []byte("not a change")))
	r.Send(nats.Header{"Nats-Rollup": {"sub"}}, []byte(owned("created", "after", "x")))
	r.Run(0, "publish", r.WriteFile("e.json", owned("created", "direct", "x")), "--wait")
	r.AwaitTuples(owner("before", "x"), owner("after", "x"), owner("direct", "x"))
	if s := r.Settle(); s.Last != 4 {
		t.Errorf("the log should hold the policy and the three changes alone: %+v", s)
	}
	r.Run(0, "status").Has("EVENTS copied up to 3 of 3")
	if strings.Contains(worker.Stderr.String(), `"warn"`) {
		t.Errorf("a healthy source gave a warning:\n%s", &worker.Stderr)
	}
}

func TestASourceThatCannotWorkIsRefused(t *testing.T) {
	r := startBare(t, "")
	for want, config := range map[string]jetstream.StreamConfig{
		"is a work queue":   {Retention: jetstream.WorkQueuePolicy},
		"and so nothing on": {Subjects: []string{"com.infratographer.events.>", "com.infratographer.changes"}},
	} {
		makeSource(r, config)
		r.Run(1, "worker", "--source", "EVENTS", "--listen", rig.FreeAddress(t)).Has(want)
		r.DeleteStreams("EVENTS")
		rig.Must(t, rig.Compare(nil, r.Streams()))
	}
	makeSource(r, jetstream.StreamConfig{Subjects: []string{"com.infratographer.changes.create.>"}})
	worker := r.Worker("--source", "EVENTS")
	worker.AwaitLog("captures only some")
	makeSource(r, jetstream.StreamConfig{Subjects: []string{"other.>"}})
	worker.AwaitHTTP("/readyz", 503, "and so nothing on")
}

func awaitState(r *rig.Rig, sequence uint64) await.State {
	r.T.Helper()
	answer, err := r.Conn.Request("relsync.RELSYNC.await", fmt.Appendf(nil, `{"stream":"EVENTS","seq":%d,"subject":%q}`, sequence, rig.Subject), time.Minute)
	rig.Must(r.T, err)
	var reply await.Reply
	rig.Must(r.T, json.Unmarshal(answer.Data, &reply))
	return reply.State
}

func TestASourceThatIsDeletedAndMadeAgain(t *testing.T) {
	r := startBare(t, "")
	makeSource(r, jetstream.StreamConfig{})
	worker := r.Worker("--source", "EVENTS")
	r.Apply(owned("created", "a", "x"), owned("created", "b", "x"), owned("created", "c", "x"))
	r.DeleteStreams("EVENTS")
	worker.AwaitHTTP("/readyz", 503, "source EVENTS has been deleted")
	worker.AwaitHTTP("/metrics", 200, `relsync_source_up{source="EVENTS"} 0`)
	r.Run(1, "status", "--wait").Has("has been deleted")
	r.Run(3, "verify").Has("has been deleted")

	// NATS takes some seconds to notice. Until then the log's message 1 from EVENTS is another.
	makeSource(r, jetstream.StreamConfig{})
	sequence := r.Send(nil, []byte(rig.Event("deleted", "loadbal-a", "")))
	state, waited := awaitState(r, sequence), rig.Start(t, r.Command("status", "--wait", "--timeout", "1s")).Wait() == 0
	if (state == await.Applied || waited) && len(r.Tuples()) != 2 {
		t.Fatalf("await said %s and status --wait %t, but the event has not been applied", state, waited)
	}
	r.Settle()
	r.Expect(owner("b", "x"), owner("c", "x"))
	if state := awaitState(r, sequence); state != await.Applied {
		t.Errorf("await says %s", state)
	}
	worker.AwaitReady()

	worker.Stop()
	r.Run(1, "source", "remove", "EVENTS", "--yes").Has("still captures")
	r.DeleteStreams("EVENTS")
	r.Run(0, "source", "remove", "EVENTS", "--yes")
	r.Worker()
	r.Apply(rig.Event("deleted", "loadbal-b", ""))
	r.Expect(owner("c", "x"))
	r.Run(0, "compact", "--keep", "0s", "--yes").Has("0 stay")
}

func TestASourceThatNATSCannotCopy(t *testing.T) {
	r := startBare(t, "")
	makeSource(r, jetstream.StreamConfig{})
	worker := r.Worker("--source", "EVENTS")
	config := r.Stream("RELSYNC").CachedInfo().Config
	config.Sources = append(config.Sources, &jetstream.StreamSource{Name: "ELSEWHERE", External: &jetstream.ExternalStream{APIPrefix: "$JS.away.API"}})
	_, err := r.JS.UpdateStream(t.Context(), config)
	rig.Must(t, err)
	worker.AwaitHTTP("/readyz", 503, "source ELSEWHERE does not answer")
	r.Run(0, "source", "remove", "ELSEWHERE", "--yes")
	worker.AwaitReady()

	config.Sources[1] = &jetstream.StreamSource{Name: "BUSY", Consumer: &jetstream.StreamConsumerSource{Name: "unfit", DeliverSubject: "copies"}}
	_, err = r.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "BUSY"})
	rig.Must(t, err)
	_, err = r.JS.CreateConsumer(t.Context(), "BUSY", jetstream.ConsumerConfig{Durable: "unfit"})
	rig.Must(t, err)
	_, err = r.JS.UpdateStream(t.Context(), config)
	rig.Must(t, err)
	worker.AwaitHTTP("/readyz", 503, "source BUSY is not being copied; NATS says")
}

func limitLog(r *rig.Rig, messages int64) {
	r.T.Helper()
	config := r.Stream("RELSYNC").CachedInfo().Config
	config.MaxMsgs = messages
	_, err := r.JS.UpdateStream(r.T.Context(), config)
	rig.Must(r.T, err)
}

func TestASourceThatDropsWhatTheLogLacks(t *testing.T) {
	for name, drop := range map[string]func(r *rig.Rig) error{
		"from its start":  func(r *rig.Rig) error { return r.Stream("EVENTS").Purge(r.T.Context(), jetstream.WithPurgeSequence(3)) },
		"from its middle": func(r *rig.Rig) error { return r.Stream("EVENTS").DeleteMsg(r.T.Context(), 2) },
	} {
		t.Run(name, func(t *testing.T) {
			r := startBare(t, "")
			makeSource(r, jetstream.StreamConfig{})
			worker := r.Worker("--source", "EVENTS")
			limitLog(r, int64(r.Apply(owned("created", "a", "x")).Last))
			r.Publish(rig.Event("deleted", "loadbal-a", ""), owned("created", "b", "x"))
			worker.AwaitHTTP("/metrics", 200, "relsync_lag_events 2")
			worker.AwaitHTTP("/readyz", 503, "the log RELSYNC is full")
			worker.Stop()

			rig.Must(t, drop(r))
			limitLog(r, -1)
			worker = r.Service("worker")
			r.AwaitTuples(owner("a", "x"), owner("b", "x"))
			worker.AwaitHTTP("/readyz", 503, "has dropped 1 of its messages")
			worker.AwaitHTTP("/metrics", 200, `relsync_source_lost{source="EVENTS"} 1`)
			worker.Stop()
			r.Run(0, "backup", "backup").Has("warning", "has dropped")
			r.DeleteStreams(ledger)
			worker = r.Service("worker")
			worker.AwaitLog("rebuilt from the log")
			worker.Stop()
			r.Run(1, "status").Has("relsync source accept EVENTS")
			r.Run(1, "source", "accept", "EVENTS").Has("--yes")
			r.Run(0, "source", "accept", "EVENTS", "--yes")
			r.Worker()
			r.Run(0, "status", "--wait")
		})
	}
}

func TestASourceThatExpiresWhatWasCopiedHasLostNothing(t *testing.T) {
	r := startBare(t, "")
	makeSource(r, jetstream.StreamConfig{Subjects: []string{"com.infratographer.>"}, MaxAge: 3 * time.Second})
	worker := r.Worker("--source", "EVENTS")
	expire := func() {
		rig.Eventually(t, "the source to be empty", func() error {
			return map[bool]error{true: errors.New("it is not")}[r.Stream("EVENTS").CachedInfo().State.Msgs > 0]
		})
	}
	for i := range 5 {
		r.Publish(owned("created", fmt.Sprint(i), "x"))
		rig.Must(t, r.Conn.Publish("com.infratographer.noise", nil))
	}
	expire()
	worker.Stop()
	r.Publish(owned("created", "unwatched", "x"))
	expire()
	r.Worker()
	r.Run(0, "status", "--wait")
}

func TestARestoreTakesAllOfANewSource(t *testing.T) {
	r := startBare(t, "")
	makeSource(r, jetstream.StreamConfig{})
	worker := r.Worker("--source", "EVENTS")
	r.Apply(owned("created", "a", "x"), owned("created", "b", "x"))
	r.Run(0, "backup", "file")
	worker.Stop()
	r.DeleteStreams(r.Streams()...)
	makeSource(r, jetstream.StreamConfig{})
	r.Publish(rig.Event("deleted", "loadbal-a", ""), owned("created", "c", "x"), owned("created", "d", "x"))
	r.Run(0, "restore", "file", "--yes", "--source", "EVENTS")
	r.Worker()
	r.Settle()
	r.Expect(owner("b", "x"), owner("c", "x"), owner("d", "x"))
}
