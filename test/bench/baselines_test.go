//go:build bench

package bench

import (
	"encoding/json"
	"runtime"
	"slices"
	"strings"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/test/rig"
)

// perEventSample is enough for a steady rate. A whole backlog would take minutes.
const perEventSample = 3000

func rate(n int, since time.Time) float64 { return float64(n) / time.Since(since).Seconds() }

func (r run) write(updates []*v1.RelationshipUpdate) {
	_, err := r.Client.WriteRelationships(r.T.Context(), &v1.WriteRelationshipsRequest{Updates: updates})
	rig.Must(r.T, err)
}

func ready(steps []step, size int) (batches [][]*v1.RelationshipUpdate) {
	for chunk := range slices.Chunk(steps, size) {
		tuples := make([]string, len(chunk))
		for i, s := range chunk {
			tuples[i] = s.tuple()
		}
		batches = append(batches, rig.Updates(v1.RelationshipUpdate_OPERATION_CREATE, tuples...))
	}
	runtime.GC()
	return batches
}

// bare creates ready-made batches of 1000 new tuples, and returns the rate.
func (r run) bare(writers int, steps []step) float64 {
	batches, started := ready(steps, 1000), time.Now()
	var group errgroup.Group
	group.SetLimit(writers)
	for _, batch := range batches {
		group.Go(func() error {
			_, err := r.Client.WriteRelationships(r.T.Context(), &v1.WriteRelationshipsRequest{Updates: batch})
			return err
		})
	}
	rig.Must(r.T, group.Wait())
	result := rate(len(steps), started)
	r.check(steps)
	return result
}

func twoWriters(r run) { r.record("two bare writers /s", r.bare(2, creates(0, *size))) }

// bulkImport is the way that a worker takes with a backlog, with nothing else to do.
func bulkImport(name string, n int) func(run) {
	return func(r run) {
		steps := creates(0, n)
		batches, started := ready(steps, 5000), time.Now()
		for _, batch := range batches {
			stream, err := r.Client.ImportBulkRelationships(r.T.Context())
			rig.Must(r.T, err)
			for part := range slices.Chunk(batch, 500) {
				request := &v1.ImportBulkRelationshipsRequest{}
				for _, update := range part {
					request.Relationships = append(request.Relationships, update.GetRelationship())
				}
				rig.Must(r.T, stream.Send(request))
			}
			_, err = stream.CloseAndRecv()
			rig.Must(r.T, err)
		}
		r.record(name+" /s", rate(n, started))
		r.check(steps)
	}
}

func bareThenPerEventMix(r run) {
	existing := creates(0, *size)
	r.record("bare /s", r.bare(1, existing))
	r.SQL("ANALYZE")
	steps := mix(existing, perEventSample)
	r.record("per event mix /s", r.perEvent(steps))
	r.check(existing, steps)
}

// bareMix is the limit for the mix: its net updates in ready-made batches like the worker's, with no read.
func bareMix(r run) {
	const create, remove, deletesInBatch = v1.RelationshipUpdate_OPERATION_CREATE, v1.RelationshipUpdate_OPERATION_DELETE, 100
	existing := creates(0, *size)
	r.bare(2, existing)
	r.SQL("ANALYZE")
	steps, tuples := mix(existing, *size), map[int]string{}
	for _, s := range existing {
		tuples[s.balancer] = s.tuple()
	}
	var batches [][]*v1.RelationshipUpdate
	var added, removed []string
	for i, s := range steps {
		if old := tuples[s.balancer]; s.kind == "move" || s.kind == "delete" {
			added, removed = cancelOrAdd(added, removed, old)
		}
		if s.kind == "create" || s.kind == "move" {
			tuples[s.balancer] = s.tuple()
			removed, added = cancelOrAdd(removed, added, s.tuple())
		}
		if len(removed) == deletesInBatch || i == len(steps)-1 {
			batches, added, removed = append(batches, append(rig.Updates(remove, removed...), rig.Updates(create, added...)...)), nil, nil
		}
	}
	runtime.GC()
	started := time.Now()
	for _, batch := range batches {
		r.write(batch)
	}
	r.record("bare mix /s", rate(len(steps), started))
	r.check(existing, steps)
}

// cancelOrAdd takes a tuple from the opposite updates, or else adds it to its own.
func cancelOrAdd(opposite, own []string, tuple string) (_, _ []string) {
	if i := slices.Index(opposite, tuple); i >= 0 {
		return slices.Delete(opposite, i, i+1), own
	}
	return opposite, append(own, tuple)
}

func largeBare(r run) {
	r.record("large bare /s", r.bare(1, creates(0, 10**size)))
}

func perEventCreates(r run) {
	steps := creates(0, perEventSample)
	r.record("per event /s", r.perEvent(steps))
	r.check(steps)
}

// perEvent is the usual sync worker: one write and one ack for each event, and a
// read first for a move or a delete. The event's name tells it which updates are moves.
func (r run) perEvent(steps []step) float64 {
	r.publish(steps)
	started := time.Now()
	consumer, err := r.JS.CreateConsumer(r.T.Context(), "RELSYNC", jetstream.ConsumerConfig{Durable: "plain"})
	rig.Must(r.T, err)
	messages, err := consumer.Messages()
	rig.Must(r.T, err)
	defer messages.Stop()
	for range steps {
		message, err := messages.Next()
		rig.Must(r.T, err)
		var event struct {
			Subject string
			Data    map[string]string
		}
		rig.Must(r.T, json.Unmarshal(message.Data(), &event))
		var updates []*v1.RelationshipUpdate
		if event.Data["owner_id"] == "" || strings.HasPrefix(event.Data["name"], "move") {
			updates = r.deletesFor(event.Subject)
		}
		if owner := event.Data["owner_id"]; owner != "" {
			updates = append(updates, rig.Updates(v1.RelationshipUpdate_OPERATION_TOUCH, "loadbalancer:"+event.Subject+"#owner@tenant:"+owner)...)
		}
		r.write(updates)
		rig.Must(r.T, message.Ack())
	}
	return rate(len(steps), started)
}

func (r run) deletesFor(balancer string) (updates []*v1.RelationshipUpdate) {
	stream, err := r.Client.ReadRelationships(r.T.Context(), &v1.ReadRelationshipsRequest{
		Consistency: rig.Newest(), RelationshipFilter: &v1.RelationshipFilter{ResourceType: rig.Namespace + "loadbalancer", OptionalResourceId: balancer},
	})
	rig.Must(r.T, err)
	for response, err := stream.Recv(); err == nil; response, err = stream.Recv() {
		updates = append(updates, &v1.RelationshipUpdate{Operation: v1.RelationshipUpdate_OPERATION_DELETE, Relationship: response.GetRelationship()})
	}
	return updates
}
