//go:build upgrade

package differential

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"github.com/nats-io/nats.go"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/test/rig"
)

const (
	logStream = "RELSYNC"
	// ownSubjects starts the subjects of the entries that relsync itself appends.
	ownSubjects = "relsync.RELSYNC.log."
	// refusedName is in the ID of a user whose tuples the worker cannot get into SpiceDB.
	refusedName = "unwelcome"
)

// deployment is one binary with servers of its own, and the workload that it is given.
type deployment struct {
	*rig.Rig
	workload *workload
	worker   *rig.Process
	// printed has what commands have printed since the last observation.
	printed observation
	seen    map[string]int
}

func startDeployment(t *testing.T, binary string, w *workload) *deployment {
	t.Helper()
	d := &deployment{Rig: rig.New(t, rig.Options{Lean: true}), workload: w, printed: observation{}, seen: map[string]int{}}
	d.Binary = binary
	d.Env = append(d.Env, "RELSYNC_POLICY="+d.policyFolder(), "RELSYNC_LOG_SUBJECTS=teams.>,app.>")
	d.usePolicy(1)
	d.run("schema")

	proxy := d.NewProxy()
	proxy.OnCall(func(call *rig.Call) error {
		if call.IsWrite() && strings.Contains(string(call.Request), refusedName) {
			return status.Error(codes.InvalidArgument, "not this user")
		}
		return call.Forward()
	})
	// Only SpiceDB is behind the proxy.
	d.worker = d.Worker(proxy.Flags[:2]...)
	d.Settle()
	return d
}

func (d *deployment) policyFolder() string { return filepath.Join(d.Dir, "versioned") }

func (d *deployment) usePolicy(version int) {
	d.workload.kind.writePolicy(d.T, d.policyFolder(), version)
}

// run runs a command that must do its job. Its answer may be negative, which is status 3.
func (d *deployment) run(args ...string) {
	d.T.Helper()
	d.record([]int{0, 3}, args)
}

// runRefused runs a command that must refuse to do its job.
func (d *deployment) runRefused(args ...string) {
	d.T.Helper()
	d.record([]int{1}, args)
}

// record keeps a command's status and output for the next observation.
func (d *deployment) record(statuses []int, args []string) {
	d.T.Helper()
	process := rig.Start(d.T, d.Command(args...))
	exit := process.Wait()
	if !slices.Contains(statuses, exit) {
		d.T.Fatalf("%s %v: status %d\n%.3000s", d.Binary, args, exit, &process.Stderr)
	}
	name := fmt.Sprintf("command %d, %.60s", len(d.printed), strings.Join(args, " "))
	// What goes to stderr is for people, and may be reworded.
	d.printed[name+": status"] = fmt.Sprint(exit)
	if slices.Contains(args, "--json") {
		d.printed[name+jsonSuffix] = process.Stdout.String()
	} else if exit != 1 {
		d.printed[name] = process.Stdout.String()
	}
}

func (d *deployment) lastSequence() uint64 { return d.Stream(logStream).CachedInfo().State.LastSeq }

// feed publishes the workload's next steps, and waits until they are applied.
func (d *deployment) feed(n int) {
	d.T.Helper()
	var steps []step
	for range n {
		// Other writers go first, because a write beside a busy worker would be a race.
		if s := d.workload.next(); s.Foreign != nil {
			d.touch(*s.Foreign)
		} else {
			steps = append(steps, s)
		}
	}
	d.publish(steps...)
}

func (d *deployment) publish(steps ...step) {
	d.T.Helper()
	last := d.lastSequence()
	for _, s := range steps {
		if s.isBackdated() {
			s.Command.AsOf = last - d.workload.Uint64N(min(last, 60))
		}
		msg := &nats.Msg{Subject: ownSubjects + s.Origin, Data: encode(s.Command)}
		if m := s.Message; m != nil {
			msg = &nats.Msg{Subject: m.Subject, Header: m.Header, Data: m.Data}
		}
		ack, err := d.JS.PublishMsg(d.T.Context(), msg)
		rig.Must(d.T, err)
		last = ack.Sequence
	}
	d.Settle()
}

func (d *deployment) touch(tuple foreignTuple) {
	d.T.Helper()
	reference := func(kind, id string) *v1.ObjectReference {
		if bare, hasOwnSchema := strings.CutPrefix(id, kind+":"); hasOwnSchema {
			return &v1.ObjectReference{ObjectType: kind, ObjectId: bare}
		}
		return &v1.ObjectReference{ObjectType: rig.Namespace + kind, ObjectId: id}
	}
	update := &v1.RelationshipUpdate{
		Operation: v1.RelationshipUpdate_OPERATION_TOUCH,
		Relationship: &v1.Relationship{
			Resource: reference(tuple.Type, tuple.ID),
			Relation: tuple.Relation,
			Subject:  &v1.SubjectReference{Object: reference(tuple.SubjectType, tuple.SubjectID)},
		},
	}
	_, err := d.Client.WriteRelationships(d.T.Context(), &v1.WriteRelationshipsRequest{Updates: []*v1.RelationshipUpdate{update}})
	rig.Must(d.T, err)
}

// touchApart writes another writer's tuples on resources that no event has named.
func (d *deployment) touchApart() {
	d.T.Helper()
	for range 30 {
		tuple := *d.workload.kind.foreignTuple(d.workload).Foreign
		tuple.ID += "apart"
		d.touch(tuple)
	}
}

// explain has translate say how it reads the workload's last CloudEvents.
func (d *deployment) explain() {
	d.T.Helper()
	var lines []string
	for _, event := range d.workload.cloudEvents[len(d.workload.cloudEvents)-100:] {
		lines = append(lines, string(encode(event)))
	}
	d.WriteFile("events", strings.Join(lines, "\n"))
	d.run("translate", "--explain", "events")
}

// publishRefused publishes an event that the policy takes and SpiceDB does not.
func (d *deployment) publishRefused() {
	d.T.Helper()
	kind := d.workload.kind
	d.publish(plain("teams."+kind.team+"apart", object{"id": refusedName, "members": []string{kind.user + refusedName}}))
}

// truncateMemberships adds rows first, because the workload's own truncates may have left none.
func (d *deployment) truncateMemberships() {
	d.T.Helper()
	const table = "memberships"
	w := d.workload
	var inserts []step
	for i := range 20 {
		row := w.row(table)
		row["id"] = 1000 + i
		row["user"] = fmt.Sprint(w.kind.user, 1000+i)
		row["team"] = pick(w, row["team"], any(w.kind.team+"truncated"))
		w.lsn++
		inserts = append(inserts, w.debezium(rowChange{table: table, operation: "c", after: row, lsn: w.lsn}))
	}
	d.publish(inserts...)
	before := len(d.Tuples())
	d.publish(w.debezium(rowChange{table: table, operation: "t", lsn: w.lsn - 2}))
	d.seen["truncated"] += max(0, before-len(d.Tuples()))
}

// someLetters returns the sequences of some of the dead letters.
func (d *deployment) someLetters(percent int) []string {
	d.T.Helper()
	var sequences []string
	for _, letter := range rig.JSON[[]letter](d.Run(0, "dlq", "list", "--json")) {
		if d.workload.chance(percent) {
			sequences = append(sequences, fmt.Sprint(letter.Sequence))
		}
	}
	return sequences
}

func (d *deployment) someResource() string {
	kind := d.workload.kind
	return d.workload.id(kind.shownAs + kind.doc)
}

// reconcile compares the state with an export that began a little while ago.
func (d *deployment) reconcile(what string, export []string) {
	d.T.Helper()
	d.WriteFile("export", strings.Join(export, "\n"))
	asOf := fmt.Sprint(d.lastSequence() - 40)
	d.run("reconcile", "export", what, "--as-of", asOf, "--max-deletes", "100000", "--yes", "--json")
	d.Settle()
}

func (d *deployment) reconcileTable(table string) {
	d.T.Helper()
	var export []string
	for id := 2; id < d.workload.number()+4; id++ {
		row := d.workload.row(table)
		row["id"] = id
		export = append(export, string(encode(row)))
	}
	d.reconcile("--table=public."+table, export)
}

func (d *deployment) reconcileType() {
	d.T.Helper()
	w := d.workload
	var export []string
	for n := 2; n < w.number()+4; n++ {
		eventType, data := w.kind.stateDoc(w)
		event := object{
			"specversion": "1.0",
			"id":          fmt.Sprint(n),
			"source":      "export",
			"type":        eventType,
			"subject":     fmt.Sprint(w.kind.doc, n),
			"data":        data,
		}
		export = append(export, string(encode(event)))
	}
	d.reconcile("--type="+w.kind.docType, export)
}

// rebuildWith has a binary make everything again from the log alone.
func (d *deployment) rebuildWith(binary string) observation {
	d.T.Helper()
	d.DeleteStreams("KV_RELSYNC_LEDGER", "KV_RELSYNC_DEADLETTERS", "RELSYNC_JOURNAL", "OBJ_RELSYNC_SNAPSHOTS")
	d.SpiceDB.Kill()
	d.StartSpiceDB()
	return d.storedAfterStarting(binary)
}

// storedAfterStarting has a binary's worker take over what is stored.
func (d *deployment) storedAfterStarting(binary string) observation {
	d.T.Helper()
	d.Binary = binary
	worker := d.Worker()
	d.Settle()
	worker.Stop()
	return d.stored()
}
