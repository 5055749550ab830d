package engine_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/relsync/relsync/internal/core/engine"
	"github.com/relsync/relsync/internal/core/graph"
	"github.com/relsync/relsync/internal/core/planner"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/wire"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func modelPolicy() *policy.Policy {
	return must(policy.Load("../../../test/model/policy.yaml", "testdata/more.yaml"))
}

// A scenario starts with "== title". Its lines are:
//
//	VERB ID [FIELDS] [OPTION=VALUE]... [-> STATUS REASON[: TEXT]]   an event, which is applied unless it says otherwise
//	MESSAGE SUBJECT BODY [-> …]                             a message with no envelope
//	ROW TABLE {OP LSN ROW} [-> …]                           one of Debezium's
//	N * EVENT                                               the same N times, with each one's number for every %
//	+ TUPLE                                                 another writer's tuple
//	= TUPLE                                                 one of the tuples that there must be at the end
//	# text                                                  a comment
//
// The options are id (equal for copies), seq, src, time (seconds, or as it is written), dataref,
// via (the origin) and retry (the original position; the first event is at 10, the next at 20).
var (
	eventLine = regexp.MustCompile(`^(\S+) (\S+) ?(\{.*\})?([^>]*?)(?: -> (.*))?$`)
	tupleLine = regexp.MustCompile(`^(\w+):(\S+)#(\w+)@(\w+):([^#]+)#?(\w*)$`)
)

func TestScenarios(t *testing.T) {
	for folder, rules := range map[string]*policy.Policy{"testdata": modelPolicy(), "testdata/mapped": must(policy.Load("testdata/mapped"))} {
		paths := must(filepath.Glob(folder + "/*.txt"))
		if len(paths) == 0 {
			t.Fatal("no scenarios found")
		}
		for _, path := range paths {
			for _, scenario := range strings.Split(string(must(os.ReadFile(path))), "== ")[1:] {
				lines := strings.Split(strings.TrimSpace(scenario), "\n")
				t.Run(filepath.Base(path)+"/"+lines[0], func(t *testing.T) { runScenario(t, rules, lines[1:]) })
			}
		}
	}
}

func runScenario(t *testing.T, rules *policy.Policy, lines []string) {
	t.Helper()
	state, want, position := graph.New(), []string{}, uint64(0)
	for _, line := range lines {
		switch line[0] {
		case '#':
		case '=':
			want = append(want, line[2:])
		case '+':
			p := tupleLine.FindStringSubmatch(line[2:])
			state.Commit(engine.Effect{Updates: []tuple.Update{{Tuple: tuple.Tuple{
				Resource: tuple.Object{Type: p[1], ID: p[2]}, Relation: p[3], Subject: tuple.Object{Type: p[4], ID: p[5]}, SubjectRelation: p[6],
			}}}})
		default:
			times := 1
			if count, rest, found := strings.Cut(line, " * "); found {
				times, line = must(strconv.Atoi(count)), rest
			}
			for i := range times {
				position += 10
				event, outcome := parseEvent(strings.ReplaceAll(line, "%", strconv.Itoa(i)), position)
				effect := must(engine.Apply(state, planner.Plan(rules, event)))
				state.Commit(effect)
				outcome, detail, _ := strings.Cut(outcome, ": ")
				if got := strings.TrimSpace(fmt.Sprint(effect.Outcome.Status, " ", effect.Outcome.Reason)); got != outcome || !strings.Contains(effect.Outcome.Detail, detail) {
					t.Errorf("%s\ngot %s: %s", line, got, effect.Outcome.Detail)
				}
			}
		}
	}
	got := state.Sorted("")
	slices.Sort(want)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func parseEvent(line string, position uint64) (event planner.Event, outcome string) {
	parts := eventLine.FindStringSubmatch(line)
	header := map[string][]string{"ce-specversion": {"1.0"}, "ce-id": {fmt.Sprint(position)}, "ce-source": {"a"}, "ce-type": {parts[1]}, "ce-subject": {parts[2]}}
	event.Position, event.Logged = position, time.Unix(1_700_000_000, 0)
	for option := range strings.FieldsSeq(parts[4]) {
		switch name, value, _ := strings.Cut(option, "="); name {
		case "via":
			event.Origin = planner.Origin(value)
		case "retry":
			event.Retried, event.Position = true, must(strconv.ParseUint(value, 10, 64))
		case "time":
			if seconds, err := strconv.ParseInt(value, 10, 64); err == nil {
				value = time.Unix(seconds, 0).UTC().Format(time.RFC3339)
			}
			header["ce-time"] = []string{value}
		default:
			header[map[string]string{"id": "ce-id", "seq": "ce-sequence", "src": "ce-source", "dataref": "ce-dataref"}[name]] = []string{value}
		}
	}
	switch event.Message = (&planner.Message{Header: header, Data: []byte(parts[3])}); {
	case parts[1] == "MESSAGE":
		event.Message.Header, event.Message.Subject = nil, parts[2]
	case parts[1] == "ROW":
		change := strings.SplitN(parts[3][1:], " ", 3)
		side := map[bool]string{true: "before", false: "after"}[change[0] == "d"]
		event.Message = &planner.Message{Data: fmt.Appendf(nil, `{"op":%q,"source":{"schema":"public","table":%q,"lsn":%s},%q:{%s}`, change[0], parts[2], change[1], side, change[2])}
	case event.Origin != "":
		event.Message = nil
		event.Change, event.Err = wire.Decode(header, []byte(parts[3]))
	}
	if event.Origin == planner.Requested {
		event.Fields = nil
		must(0, json.Unmarshal([]byte(parts[3]), &event.Relations))
	}
	if outcome = parts[5]; outcome == "" {
		outcome = "applied"
	}
	return event, outcome
}
