// Command driver applies a workload through the public Go API, and prints a line with all that each
// event changes. The differential test builds it both here and in the source of a release, so it
// must stay one file that uses only released names.
package main

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/events"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

// input is one JSON value on stdin: the folder of a policy, another writer's tuple, or an event.
type input struct {
	Policy  string
	Foreign *struct{ Type, ID, Relation, SubjectType, SubjectID string }

	Message *struct {
		Subject string
		Header  map[string][]string
		Data    []byte
	}
	// Decoded passes the message through events.Decode first, as a program of one's own may.
	Decoded bool
	Origin  string
	Command struct {
		Verb, Resource, Actor string
		Fields                map[string]json.RawMessage
		Relations             map[string][]string
	}
	Position uint64
	Retried  bool
	Logged   time.Time
}

func (in input) event() translator.Event {
	event := translator.Event{
		Origin:   translator.Origin(in.Origin),
		Position: in.Position,
		Retried:  in.Retried,
		Logged:   in.Logged,
	}
	switch m := in.Message; {
	case m == nil:
		event.Verb = events.Verb(in.Command.Verb)
		event.Resource = in.Command.Resource
		event.Actor = in.Command.Actor
		event.Fields = in.Command.Fields
		event.Relations = in.Command.Relations
		event.Time = in.Logged
	case in.Decoded:
		event.Change, event.Err = events.Decode(m.Header, m.Data)
	default:
		event.Message = &translator.Message{Subject: m.Subject, Header: m.Header, Data: m.Data}
	}
	return event
}

// output is the line for one input. It has only text, so that no type's way of printing is compared.
type output struct {
	Status, Reason, Detail string
	Planned                string
	Updates                []string
	// Net is the updates as a batch leaves them, in the order in which they are safe to write.
	Net     []string
	Records map[string]storedRecord
}

type storedRecord struct {
	Bytes   []byte
	Partial string
	Details string
	Tuples  []string
}

// state is a translator.State in memory.
type state struct {
	records map[string]translator.Record
	tuples  map[translator.Tuple]translator.Tuple
}

func (s state) Records(ids ...string) ([]translator.Record, error) {
	records := make([]translator.Record, len(ids))
	for i, id := range ids {
		records[i] = s.records[id]
	}
	return records, nil
}

func (s state) Tuples(filter translator.Filter) ([]translator.Tuple, error) {
	var found []translator.Tuple
	for _, tuple := range s.tuples {
		if filter.Matches(tuple) {
			found = append(found, tuple)
		}
	}
	slices.SortFunc(found, translator.Tuple.Compare)
	return found, nil
}

func (s state) commit(effect translator.Effect) {
	maps.Copy(s.records, effect.Records)
	for _, update := range effect.Updates {
		if update.Delete {
			delete(s.tuples, update.Key())
		} else {
			s.tuples[update.Key()] = update.Tuple
		}
	}
}

type driver struct {
	state      state
	policy     *policy.Policy
	translator *translator.Translator
}

func (d *driver) handle(in input) (output, error) {
	switch {
	case in.Policy != "":
		return output{}, d.load(in.Policy)
	case in.Foreign != nil:
		tuple := translator.Tuple{
			Resource: translator.Object{Type: in.Foreign.Type, ID: in.Foreign.ID},
			Relation: in.Foreign.Relation,
			Subject:  translator.Object{Type: in.Foreign.SubjectType, ID: in.Foreign.SubjectID},
		}
		d.state.tuples[tuple] = tuple
		return output{}, nil
	}
	return d.apply(in.event())
}

func (d *driver) load(folder string) error {
	loaded, err := policy.Load(folder)
	if err != nil {
		return err
	}
	d.policy = loaded
	d.translator = translator.New(loaded)
	return nil
}

func (d *driver) apply(event translator.Event) (output, error) {
	plan := d.translator.Plan(event)
	planned, decided := plan.Outcome()
	effect, err := d.translator.Apply(d.state, plan)
	if err != nil {
		return output{}, err
	}
	d.state.commit(effect)

	var batch translator.Batch
	batch.Add(effect)
	net := slices.Clone(batch.Updates())
	translator.Sort(d.policy, net) //nolint:staticcheck // A deprecated name must still work.
	out := output{
		Status:  string(effect.Outcome.Status),
		Reason:  string(effect.Outcome.Reason),
		Detail:  effect.Outcome.Detail,
		Planned: fmt.Sprintf("%t %s %s %s", decided, planned.Status, planned.Reason, planned.Detail),
		Updates: d.describeUpdates(effect.Updates),
		Net:     d.describeUpdates(net),
		Records: map[string]storedRecord{},
	}
	for key, record := range effect.Records {
		out.Records[key] = d.describeRecord(key, record)
	}
	return out, nil
}

func (d *driver) describeUpdates(updates []translator.Update) []string {
	var lines []string
	for _, update := range updates {
		sign := "+"
		if update.Delete {
			sign = "-"
		}
		resource := d.state.records[update.Resource.ID]
		subject := d.state.records[update.Subject.ID]
		decides, decidesErr := d.translator.Decides(update.Tuple, resource, subject)
		wrote, wroteErr := translator.Wrote(update.Tuple, resource, subject)
		lines = append(lines, fmt.Sprintf("%s %s caveat=%s held=%t decides=%t,%v wrote=%t,%v",
			sign, update.Text("ns"), string(update.Caveat), update.HeldBy(d.policy), decides, decidesErr, wrote, wroteErr))
	}
	return lines
}

func (d *driver) describeRecord(key string, record translator.Record) storedRecord {
	described := storedRecord{Bytes: record}
	tuples, err := d.translator.Tuples(key, record)
	for _, tuple := range tuples {
		described.Tuples = append(described.Tuples, tuple.Text("ns"))
	}
	if err != nil {
		described.Tuples = append(described.Tuples, err.Error())
	}
	if isPage := strings.HasPrefix(key, "#"); isPage {
		return described
	}
	partial, err := record.Partial()
	described.Partial = fmt.Sprintf("%x %v", sha256.Sum256(partial), err)
	r, err := record.Details()
	described.Details = fmt.Sprintf("%s", []any{
		fmt.Sprint(r.Exists, r.Deleted, err), r.Attributes, r.V1Roles, r.Large, r.Home.Type, r.Home.ID, r.Name, r.Manager,
		r.Actions, r.Role, r.Specifiers, r.CreatedBy, r.CreatedAt, r.UpdatedBy, r.UpdatedAt, r.ExpiresAt,
	})
	return described
}

func run(from io.Reader, to *bufio.Writer) error {
	d := driver{state: state{records: map[string]translator.Record{}, tuples: map[translator.Tuple]translator.Tuple{}}}
	decoder := json.NewDecoder(from)
	encoder := json.NewEncoder(to)
	for {
		var in input
		err := decoder.Decode(&in)
		if errors.Is(err, io.EOF) {
			return to.Flush()
		}
		if err != nil {
			return err
		}
		out, err := d.handle(in)
		if err != nil {
			return err
		}
		if err := encoder.Encode(out); err != nil {
			return err
		}
	}
}

func main() {
	if err := run(os.Stdin, bufio.NewWriter(os.Stdout)); err != nil {
		log.Fatal(err)
	}
}
