//go:build upgrade

package differential

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/test/rig"
)

// object is a JSON object.
type object = map[string]any

// step is one thing that happens in a workload: a message, a command or another writer's tuple.
type step struct {
	Message *message      `json:",omitempty"`
	Foreign *foreignTuple `json:",omitempty"`
	// Origin says how the Command came: as a request, by the API, by an import or by a reconcile.
	Origin  string   `json:",omitempty"`
	Command *command `json:",omitempty"`
}

type message struct {
	Subject string
	Header  map[string][]string
	Data    []byte
}

// command is a change that relsync appends on someone's behalf, in the form that the log stores.
type command struct {
	Version   int                 `json:"version"`
	Verb      string              `json:"verb"`
	Resource  string              `json:"resource"`
	Fields    object              `json:"fields,omitempty"`
	Relations map[string][]string `json:"relations,omitempty"`
	Actor     string              `json:"actor,omitempty"`
	AsOf      uint64              `json:"as_of,omitempty"`
}

// foreignTuple has its IDs as the Go API does: under a .zed schema they start with their type.
type foreignTuple struct{ Type, ID, Relation, SubjectType, SubjectID string }

// workload makes random steps from a seed. It knows no rule of relsync's, and only tries to collide.
type workload struct {
	*rand.Rand
	kind policyKind
	// count is the number of steps so far, and lsn the database's position.
	count, lsn int
	// messages and cloudEvents are kept to be sent again.
	messages    []*message
	cloudEvents []object
}

func newWorkload(kind policyKind, seed uint64) *workload {
	return &workload{Rand: rand.New(rand.NewPCG(seed, 0)), kind: kind, lsn: 1000}
}

func (w *workload) next() step {
	w.count++
	var s step
	switch n := w.IntN(100); {
	case n < 6 && len(w.messages) > 0:
		s = step{Message: recent(w, w.messages)}
	case n < 12 && len(w.cloudEvents) > 0:
		s = w.copyWithNewTime()
	case n < 13:
		s = w.garbage()
	default:
		s = pick(w, w.kind.steps...)(w)
	}
	if s.Message != nil {
		w.messages = append(w.messages, s.Message)
	}
	return s
}

func pick[T any](w *workload, choices ...T) T { return choices[w.IntN(len(choices))] }

// recent picks one of the last few, or now and then any.
func recent[T any](w *workload, all []T) T {
	if w.chance(20) {
		return pick(w, all...)
	}
	return pick(w, all[max(0, len(all)-30):]...)
}

func (w *workload) chance(percent int) bool { return w.IntN(100) < percent }

// number is one of a few, so that events meet. The few drift, so that some resources are always new.
func (w *workload) number() int { return 1 + w.count/120 + w.IntN(4) }

func (w *workload) id(prefix string) string { return fmt.Sprint(prefix, w.number()) }

// ids returns a short list, or now and then one that is too long for a record and moves to pages.
func (w *workload) ids(prefixes ...string) []string {
	ids := []string{}
	for range pick(w, 0, 1, 1, 1, 2, 2, 3) {
		ids = append(ids, w.id(pick(w, prefixes...)))
	}
	if w.chance(2) {
		first := w.IntN(100)
		for i := range 70 + w.IntN(100) {
			ids = append(ids, fmt.Sprint(prefixes[0], first+i))
		}
	}
	return ids
}

// expiry is long past or far ahead, so that the day on which the test runs makes no difference.
func (w *workload) expiry() any {
	return pick[any](w, "2091-01-01T00:00:00Z", "2092-06-01T12:00:00.5+02:00", "2093-01-01T00:00:00Z", "2020-01-01T00:00:00Z", nil)
}

func (w *workload) attribute() any {
	if w.chance(2) {
		return strings.Repeat("x", 17<<10)
	}
	return pick[any](w, "open", "secret", 3, true, nil, []string{"a"}, []string{"a", "b"}, []string{}, object{"k": "v"})
}

// some keeps each field with some chance.
func (w *workload) some(percent int, fields object) object {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if !w.chance(percent) {
			delete(fields, name)
		}
	}
	return fields
}

// damaged now and then drops a field, misspells it, spoils it, or spoils one element of it.
func (w *workload) damaged(fields object) object {
	if len(fields) == 0 || !w.chance(14) {
		return fields
	}
	name := pick(w, slices.Sorted(maps.Keys(fields))...)
	bad := pick[any](w, "no good", "unknown-1", "*", "", nil, 7, 1.5, false, object{"id": 1},
		w.id("loadbal-"), w.id("storvol-"), strings.Repeat("n", 1100))
	list, isList := fields[name].([]string)
	switch {
	case w.chance(20):
		delete(fields, name)
	case w.chance(15):
		misspelt := pick(w, name+"s", name[:len(name)-1], strings.TrimSuffix(name, "_ids")+"z")
		fields[misspelt] = fields[name]
		delete(fields, name)
	case isList && w.chance(80):
		mixed := []any{bad}
		for _, element := range list {
			mixed = append(mixed, element)
		}
		fields[name] = mixed
	default:
		fields[name] = bad
	}
	return fields
}

// producerTime is a clock that runs unevenly, years behind the log's. Now and then it is far ahead or unreadable.
func (w *workload) producerTime() string {
	if w.chance(4) {
		return pick(w, "2095-01-01T00:00:00Z", "yesterday")
	}
	return time.Unix(int64(1_600_000_000+w.count+w.IntN(200)), 0).UTC().Format(time.RFC3339)
}

func (w *workload) sequence() string {
	if w.chance(4) {
		return pick(w, "a", "b", "007", strings.Repeat("9", 129))
	}
	return fmt.Sprint(w.count + w.IntN(250))
}

func (w *workload) cloudEvent(eventType, subject string, data object) step {
	event := object{
		"specversion": "1.0",
		"id":          fmt.Sprint(w.count),
		"source":      pick(w, "app", "app", "app", "billing", "hr/eu"),
		"type":        eventType,
		"subject":     subject,
		"data":        w.damaged(data),
	}
	if w.chance(60) {
		event["time"] = w.producerTime()
	}
	if w.chance(45) {
		event["sequence"] = w.sequence()
	}
	if w.chance(20) {
		event["authid"] = w.id("idntusr-")
	}
	switch w.IntN(100) {
	case 0:
		delete(event, "data")
		event["dataref"] = "urn:elsewhere"
	case 1:
		event["subject"] = pick(w, "", "no good", "*")
	case 2:
		event["data"] = "text"
	}
	w.cloudEvents = append(w.cloudEvents, event)
	return w.encodeCloudEvent(event)
}

// encodeCloudEvent uses the structured mode, or now and then the binary one.
func (w *workload) encodeCloudEvent(event object) step {
	if w.chance(80) {
		return plain(rig.Subject, event)
	}
	s := plain(rig.Subject, event["data"])
	s.Message.Header = map[string][]string{}
	for name, value := range event {
		if name != "data" {
			s.Message.Header["ce-"+name] = []string{fmt.Sprint(value)}
		}
	}
	return s
}

func (w *workload) copyWithNewTime() step {
	event := maps.Clone(recent(w, w.cloudEvents))
	event["time"] = w.producerTime()
	return w.encodeCloudEvent(event)
}

func (w *workload) garbage() step {
	body := pick(w, "", "{", "[]", "null", "\xff\x00", `{"hello":1}`, `{"specversion":"1.0"}`, `{"ts_ms":1}`)
	return step{Message: &message{Subject: rig.Subject, Data: []byte(body)}}
}

func plain(subject string, body any) step {
	return step{Message: &message{Subject: subject, Data: encode(body)}}
}

func encode(value any) []byte {
	data, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return data
}
