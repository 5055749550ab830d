//go:build upgrade

package differential

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"github.com/google/go-cmp/cmp"
	"github.com/klauspost/compress/s2"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/test/rig"
)

// observation is everything that a deployment has stored or printed, by name.
// It is read with clients of the test's own, so that no code under test can hide a difference.
type observation map[string]string

func compare(t *testing.T, stage string, want, got observation) {
	t.Helper()
	all := maps.Clone(want)
	maps.Copy(all, got)
	var differing []string
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if strings.HasSuffix(name, jsonSuffix) {
			want[name], got[name] = withoutNewMembers(t, want[name], got[name])
		}
		if want[name] != got[name] {
			differing = append(differing, name)
		}
	}
	for _, name := range differing[:min(len(differing), 5)] {
		t.Errorf("%s (-release +now)\n%.3000s", name, cmp.Diff(want[name], got[name]))
	}
	if len(differing) > 0 {
		t.Fatalf("after %s, %d of %d things differ: %.1000s", stage, len(differing), len(all), strings.Join(differing, "; "))
	}
}

// jsonSuffix ends the name of a command's JSON output.
const jsonSuffix = ": JSON"

// withoutNewMembers returns two outputs in one layout, without the members that only the newer has.
func withoutNewMembers(t *testing.T, released, current string) (string, string) {
	t.Helper()
	var before, after any
	rig.Must(t, errors.Join(json.Unmarshal([]byte(released), &before), json.Unmarshal([]byte(current), &after)))
	dropNewMembers(before, after)
	return string(encode(before)), string(encode(after))
}

func dropNewMembers(before, after any) {
	switch after := after.(type) {
	case map[string]any:
		known, _ := before.(map[string]any)
		for name, value := range after {
			if earlier, isKnown := known[name]; isKnown {
				dropNewMembers(earlier, value)
			} else {
				delete(after, name)
			}
		}
	case []any:
		known, _ := before.([]any)
		for i := range min(len(known), len(after)) {
			dropNewMembers(known[i], after[i])
		}
	}
}

// observe waits for the worker. It masks what must differ between two deployments: their folders,
// the times of their logs and the names of their processes.
func (d *deployment) observe() observation {
	d.T.Helper()
	d.Settle()
	all := d.stored()
	maps.Copy(all, d.printed)
	clear(d.printed)

	masks := []string{d.Dir, "<folder>"}
	d.eachMessage(logStream, func(subject string, data []byte, stored *jetstream.MsgMetadata) {
		logged := stored.Timestamp
		masks = append(masks,
			string(binary.AppendUvarint(nil, uint64(logged.UnixMicro()))), "<time>",
			fmt.Sprint(logged.UnixNano()), "<time>",
			logged.UTC().Format(time.RFC3339Nano), "<time>",
			logged.Local().Format(time.RFC3339Nano), "<time>",
		)
		if kind, isOwn := strings.CutPrefix(subject, ownSubjects); isOwn {
			all[fmt.Sprintf("log entry %04d", stored.Sequence.Stream)] = kind + " " + ofFormat3.ReplaceAllString(d.unpackEntry(data), "")
			d.seen["log "+kind]++
		}
	})
	host, err := os.Hostname()
	rig.Must(d.T, err)
	process := regexp.MustCompile(regexp.QuoteMeta(host) + `/\d+`)
	mask := strings.NewReplacer(masks...)
	for name, value := range all {
		all[name] = process.ReplaceAllString(mask.Replace(value), "<process>")
	}
	return all
}

// random matches the members of a checkpoint that are random by design: the identities of stores,
// SpiceDB's revision, and how the events fell into batches.
var random = regexp.MustCompile(`"(log|letter_store|token|batch|step)":("[^"]*"|\d+)`)

// ofFormat3 matches what format 3 changes in a checkpoint or a log entry.
var ofFormat3 = regexp.MustCompile(`^\{"version":[23]|,"(letter_keys|letter_revision|ledger_store|checked)":("[^"]*"|\d+)`)

// stored reads the ledger, the dead letters and SpiceDB.
func (d *deployment) stored() observation {
	d.T.Helper()
	all := observation{}
	for _, bucket := range []string{"RELSYNC_LEDGER", "RELSYNC_DEADLETTERS"} {
		d.eachMessage("KV_"+bucket, func(subject string, data []byte, _ *jetstream.MsgMetadata) {
			all[strings.TrimPrefix(subject, "$KV.")] = string(data)
		})
	}
	const checkpoint, policy = "RELSYNC_LEDGER.checkpoint", "RELSYNC_LEDGER.b.policy=h0"
	all[checkpoint] = random.ReplaceAllString(all[checkpoint], `"$1":<random>`)
	all[checkpoint] = ofFormat3.ReplaceAllString(all[checkpoint], "")
	delete(all, "RELSYNC_LEDGER.audit")
	all[policy] = d.unpackPolicy([]byte(all[policy]))
	d.seen["pruned"] += strings.Count(all[policy], `"prune":`)

	for name, value := range all {
		if strings.HasPrefix(name, "RELSYNC_DEADLETTERS.") {
			d.tallyLetter(value)
		}
	}
	all["schema"], _ = d.Schema()
	d.addTuples(all)
	return all
}

// unpackPolicy decompresses a stored policy, so that its time and its author can be masked.
func (d *deployment) unpackPolicy(packed []byte) string {
	d.T.Helper()
	unpacked, err := s2.Decode(nil, packed)
	rig.Must(d.T, err)
	return formLists.ReplaceAllStringFunc(string(unpacked), func(list string) string {
		forms := form.FindAllString(list, -1)
		slices.Sort(forms)
		name, _, _ := strings.Cut(list, "[")
		return name + "[" + strings.Join(forms, ",") + "]"
	})
}

// A stored policy lists the forms of tuple that were pruned. The release takes them from a map, in any order.
var (
	formLists = regexp.MustCompile(`"pruned?":\[[^]]*]`)
	form      = regexp.MustCompile(`\{[^}]*}`)
)

// unpackEntry returns one of relsync's own log entries, with the policy unpacked if it has one.
func (d *deployment) unpackEntry(data []byte) string {
	d.T.Helper()
	var entry struct{ Policy []byte }
	rig.Must(d.T, json.Unmarshal(data, &entry))
	if entry.Policy == nil {
		return string(data)
	}
	return strings.Replace(string(data), string(encode(entry.Policy)), d.unpackPolicy(entry.Policy), 1)
}

type letter struct {
	Sequence      uint64
	State, Reason string
	Revokes       []string
	Partly        bool `json:"partly_applied"`
}

func (d *deployment) tallyLetter(stored string) {
	d.T.Helper()
	var l letter
	rig.Must(d.T, json.Unmarshal([]byte(stored), &l))
	d.seen["letter "+l.State]++
	d.seen["letter "+l.Reason]++
	d.seen["letter revokes"] += len(l.Revokes)
	if l.Partly {
		d.seen["letter partly applied"]++
	}
}

// addTuples adds each tuple but the cursor, with its caveat's context and its expiry.
func (d *deployment) addTuples(all observation) {
	d.T.Helper()
	export, err := d.Client.ExportBulkRelationships(d.T.Context(), &v1.ExportBulkRelationshipsRequest{Consistency: rig.Newest()})
	rig.Must(d.T, err)
	for {
		page, err := export.Recv()
		if errors.Is(err, io.EOF) {
			return
		}
		rig.Must(d.T, err)
		for _, r := range page.GetRelationships() {
			if tuple := rig.Text(r); !rig.IsOwn(tuple) {
				context := encode(r.GetOptionalCaveat().GetContext().AsMap())
				all["tuple "+tuple] = fmt.Sprintf("context %s, expiry %d", context, r.GetOptionalExpiresAt().GetSeconds())
			}
		}
	}
}

// eachMessage reads a stream that nothing is writing to.
func (d *deployment) eachMessage(name string, each func(subject string, data []byte, stored *jetstream.MsgMetadata)) {
	d.T.Helper()
	stream := d.Stream(name)
	consumer, err := stream.CreateConsumer(d.T.Context(), jetstream.ConsumerConfig{AckPolicy: jetstream.AckNonePolicy})
	rig.Must(d.T, err)
	for left := consumer.CachedInfo().NumPending; left > 0; {
		batch, err := consumer.Fetch(int(min(left, 500)))
		rig.Must(d.T, err)
		for message := range batch.Messages() {
			stored, err := message.Metadata()
			rig.Must(d.T, err)
			each(message.Subject(), message.Data(), stored)
			left = stored.NumPending
		}
		rig.Must(d.T, batch.Error())
	}
	rig.Must(d.T, stream.DeleteConsumer(d.T.Context(), consumer.CachedInfo().Name))
}
