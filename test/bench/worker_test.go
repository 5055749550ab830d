//go:build bench

package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/test/rig"
)

// mark is the moment at which SpiceDB and the ledger both held the log up to a sequence.
type mark struct {
	Sequence  uint64
	Unsettled bool
	at        time.Time
}

// marks listens to the worker's announcements, which are what every waiting caller acts on.
func (r run) marks() <-chan mark {
	marks := make(chan mark, 1<<17)
	_, err := r.Conn.Subscribe("relsync.RELSYNC.applied", func(message *nats.Msg) {
		m := mark{at: time.Now()}
		if json.Unmarshal(message.Data, &m) == nil && !m.Unsettled {
			marks <- m
		}
	})
	rig.Must(r.T, errors.Join(err, r.Conn.Flush()))
	return marks
}

func (r run) awaitMark(marks <-chan mark, sequence uint64) mark {
	for {
		select {
		case m := <-marks:
			if m.Sequence >= sequence {
				return m
			}
		case <-time.After(time.Minute):
			r.T.Fatal("the worker has stalled")
		}
	}
}

func (r run) lastSequence() uint64 { return r.Stream("RELSYNC").CachedInfo().State.LastSeq }

// drain starts a worker on n waiting events, and records the rate from its start to the last.
func (r run) drain(name string, n int) {
	marks, last := r.marks(), r.lastSequence()
	runtime.GC()
	recordCPU := r.meter(name)
	started := time.Now()
	worker := r.Service("worker", "--pprof")
	if *profiles != "" {
		go saveProfile(worker.AwaitReady(), filepath.Join(*profiles, name+".pprof"))
	}
	r.awaitMark(marks, last)
	r.record(name+" /s", rate(n, started))
	if slices.Contains([]string{"backlog", "mix", "mapping", "rows"}, name) {
		recordCPU(worker)
	}
	r.record("worker MiB", worker.PeakMemory())
	worker.Stop()
}

func backlogThenMix(r run) {
	existing := creates(0, *size)
	r.publish(existing)
	r.drain("backlog", *size)
	r.check(existing)
	r.SQL("ANALYZE")
	steps := mix(existing, *size)
	r.publish(steps)
	r.drain("mix", *size)
	r.check(existing, steps)
}

// revocationBehind publishes a delete just as a worker starts on a backlog.
func revocationBehind(r run) {
	steps := append(creates(0, *size), step{kind: "delete"})
	r.publish(steps[:*size])
	marks := r.marks()
	r.Worker()
	started := time.Now()
	r.publish(steps[*size:])
	r.record("a revocation behind a backlog waits s", r.awaitMark(marks, r.lastSequence()).at.Sub(started).Seconds())
	r.check(steps)
}

func largeBacklog(r run) {
	steps := creates(0, 10**size)
	r.publish(steps)
	r.drain("large backlog", len(steps))
	inDatabase, err := strconv.ParseFloat(r.SQL("SELECT pg_database_size(current_database())"), 64)
	rig.Must(r.T, err)
	for name, bytes := range map[string]float64{
		"log": float64(r.Stream("RELSYNC").CachedInfo().State.Bytes), "ledger": float64(r.Stream("KV_RELSYNC_LEDGER").CachedInfo().State.Bytes),
		"NATS's peak memory": r.NATS.PeakMemory() * (1 << 20), "Postgres": inDatabase,
	} {
		r.record("bytes a resource: "+name, bytes/float64(len(steps)))
	}
	r.check(steps)
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func latency(r run) {
	const samples, steady = 1000, 10_000
	r.Worker()
	r.Settle()
	marks, before := r.marks(), int(r.lastSequence())
	direct, single, paced := creates(0, samples), creates(samples, samples), creates(2*samples, steady)
	var bare, one []float64
	for i := range samples {
		updates, event := rig.Updates(v1.RelationshipUpdate_OPERATION_CREATE, direct[i].tuple()), []byte(single[i].event())
		started := time.Now()
		r.write(updates)
		bare, started = append(bare, milliseconds(time.Since(started))), time.Now()
		rig.Must(r.T, r.Conn.Publish(rig.Subject, event))
		one = append(one, milliseconds(r.awaitMark(marks, uint64(before+i+1)).at.Sub(started)))
	}
	r.record("bare write median ms", quantile(bare, 0.5))
	r.record("one at a time median ms", quantile(one, 0.5))

	// Latency counts from when an event was due, so a late publisher cannot hide a stall.
	started := time.Now()
	due := func(i int) time.Time { return started.Add(time.Duration(i) * time.Millisecond) }
	for i, s := range paced {
		event := []byte(s.event())
		time.Sleep(time.Until(due(i)))
		rig.Must(r.T, r.Conn.Publish(rig.Subject, event))
	}
	var waits []float64
	for len(waits) < steady {
		m := r.awaitMark(marks, uint64(before+samples+len(waits)+1))
		for i := len(waits); i < int(m.Sequence)-before-samples; i++ {
			waits = append(waits, milliseconds(m.at.Sub(due(i))))
		}
	}
	r.record("steady median ms", quantile(waits, 0.5))
	r.record("steady p99 ms", quantile(waits, 0.99))
	r.check(direct, single, paced)
}

func requests(r run) {
	const callers = 4 * callers
	if worker := r.Worker("--pprof"); *profiles != "" {
		go saveProfile(worker, filepath.Join(*profiles, "requests.pprof"))
	}
	steps := creates(0, *size/4)
	var next atomic.Int64
	var group sync.WaitGroup
	started := time.Now()
	for range callers {
		group.Go(func() {
			for i := int(next.Add(1)) - 1; i < len(steps); i = int(next.Add(1)) - 1 {
				reply, err := r.Conn.Request("com.infratographer.auth.relationships.write.loadbalancer", fmt.Appendf(nil,
					`{"action":"write","objectID":%q,"relations":[{"relation":"owner","subjectID":%q}]}`, id("loadbal", steps[i].balancer), id("tnntten", steps[i].tenant)), time.Minute)
				if err != nil || !strings.Contains(string(reply.Data), `"errors":null`) {
					r.T.Errorf("request %d: %v, %v", i, reply, err)
					return
				}
			}
		})
	}
	group.Wait()
	r.record("64 callers /s", rate(len(steps), started))
	r.check(steps)
}

func largeGroup(r run) {
	var tuples []string
	join := func(group string, from, n, perEvent int) {
		var events []string
		for i := from; i < from+n; i += perEvent {
			members := make([]string, perEvent)
			for j := range members {
				members[j] = id("idntusr", i+j)
				tuples = append(tuples, "group:"+group+"#direct_member@user:"+members[j])
			}
			events = append(events, rig.Event("added", group, `"direct_member_ids":["`+strings.Join(members, `","`)+`"]`))
		}
		r.Publish(events...)
	}
	join("idntgrp-large", 0, 10**size, 1000)
	r.drain("filling a group, members", 10**size)
	r.SQL("ANALYZE")
	for _, name := range []string{"empty", "large"} {
		join("idntgrp-"+name, 10**size, *size/5, 1)
		r.drain(name+" group", *size/5)
	}
	r.Expect(tuples...)
}

// bigEvents has events of nearly 1 MiB: some padded, some that are dead letters, and some that are all members.
func bigEvents(r run) {
	const padded, groups, members = 400, 4, 40_000
	padding := fmt.Sprintf(`"name":"%s",`, strings.Repeat("x", 1<<20-400))
	var tuples []string
	for i, s := range creates(0, padded) {
		if i%4 == 0 {
			r.Publish(rig.Event("created", "unknown-a", padding+`"a":1`))
			continue
		}
		r.Publish(strings.Replace(s.event(), `"name":`, padding+`"was":`, 1))
		tuples = append(tuples, s.tuple())
	}
	for group := range groups {
		r.Publish(rig.Event("created", fmt.Sprint("idntgrp-", group), `"direct_member_ids":`+rig.IDs("idntusr-0123456789", members)))
		for i := range members {
			tuples = append(tuples, fmt.Sprintf("group:idntgrp-%d#direct_member@user:idntusr-0123456789%d", group, i))
		}
	}
	r.drain("1 MiB events", padded+groups)
	r.Expect(tuples...)
}

func manyDeadLetters(r run) {
	timeStatus := func(name string) {
		var times []float64
		for range 9 {
			started := time.Now()
			r.Run(0, "status")
			times = append(times, milliseconds(time.Since(started)))
		}
		r.record(name, quantile(times, 0.5))
	}
	timeStatus("status ms")
	bad := make([]string, *size)
	for i := range bad {
		bad[i] = rig.Event("created", id("unknown", i), "")
	}
	r.Publish(bad...)
	r.drain("dead letters", *size)
	timeStatus("status ms, after dead letters")
	steps := creates(0, *size)
	r.publish(steps)
	r.drain("backlog, after dead letters", *size)
	r.check(steps)
}

// saveProfile saves nothing if the run ends before the profile does.
func saveProfile(worker *rig.Process, path string) {
	if response, err := http.Get("http://" + worker.Address + "/debug/pprof/profile?seconds=4"); err == nil {
		data, _ := io.ReadAll(response.Body)
		_ = errors.Join(response.Body.Close(), os.WriteFile(path, data, 0o644))
	}
}

// meter returns a function that records where the processors' time has gone since.
func (r run) meter(name string) func(worker *rig.Process) {
	nats, spiceDB, machine := r.NATS.CPU(), r.SpiceDB.CPU(), rig.MachineCPU()
	return func(worker *rig.Process) {
		nats, spiceDB, own := r.NATS.CPU()-nats, r.SpiceDB.CPU()-spiceDB, worker.CPU()
		r.record(name+" CPU s: worker", own)
		r.record(name+" CPU s: NATS", nats)
		r.record(name+" CPU s: SpiceDB", spiceDB)
		r.record(name+" CPU s: Postgres, the rest", rig.MachineCPU()-machine-own-nats-spiceDB)
	}
}
