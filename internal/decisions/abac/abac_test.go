package abac

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/relsync/relsync/internal/core/policy"
)

const definition = `{"type":"ServiceDefinition","name":"s","service":"s","actions":[{"name":"s:do","attrs":{"writes":true}}]}`

func compileText(text string) (*Rules, error) {
	l := newLoader()
	return l.compile(l.split(&file{policy.File{Path: "r.json"}, []byte(text)}), [entities][]string{resourceEntity: {LRN}})
}

func mustCompile(t testing.TB, documents ...string) *Rules {
	t.Helper()
	rules, err := compileText(definition + "\n" + strings.Join(documents, "\n"))
	if err != nil {
		t.Fatal(err)
	}
	return rules
}

func accessDocument(name string, effectsAndConditions ...string) string {
	var rules []string
	for i := 0; i < len(effectsAndConditions); i += 2 {
		rules = append(rules, fmt.Sprintf(`{"effect":%q,"conditions":%s}`, effectsAndConditions[i], effectsAndConditions[i+1]))
	}
	return fmt.Sprintf(`{"type":"AccessPolicy","name":%q,"target":{"service":"s"},"rules":[%s]}`, name, strings.Join(rules, ","))
}

func actorDocument(name, selector, statement string) string {
	return fmt.Sprintf(`{"type":"ActorPolicy","name":%q,"actors":[{"select":%s,"statements":[%s]}]}`, name, selector, statement)
}

func decide(t *testing.T, rules *Rules, given string) Verdict {
	t.Helper()
	request := Request{Subject: "u*", Action: "s:do", Resource: "a/b/c.txt", Now: time.Date(2026, 1, 5, 23, 59, 59, 0, time.UTC)}
	if err := json.Unmarshal([]byte("{"+given+"}"), &request); err != nil {
		t.Fatal(err)
	}
	return rules.Decide(request)
}

// Under one allow rule, true allows, false abstains, and what cannot be used denies.
func TestOperators(t *testing.T) {
	const x, now = `{"actor_attribute":"x"}`, `{"context_attribute":"now"}`
	glob := func(pattern string) string {
		return `{"glob_match":[{"resource_attribute":"lrn"},{"string":"` + pattern + `"}]}`
	}
	for _, c := range []struct {
		condition, given string
		want             Effect
	}{
		{`null`, ``, Allow},
		{`{"equal":[` + x + `,` + x + `]}`, ``, Abstain},
		{`{"not":{"equal":[` + x + `,{"string":"a"}]}}`, ``, Allow},
		{`{"equal":[` + x + `,{"boolean":true}]}`, `"Actor":{"x":"true"}`, Deny},
		{`{"equal":[` + x + `,{"number":1}]}`, `"Actor":{"x":1.0}`, Allow},
		{`{"or":[{"boolean":true},` + x + `]}`, `"Actor":{"x":{}}`, Deny},
		{`{"empty":` + x + `}`, ``, Allow},
		{`{"not_empty":{"set":[` + x + `]}}`, `"Actor":{"x":false}`, Allow},
		{`{"set_member":[{"string":"a"},` + x + `]}`, `"Actor":{"x":"a"}`, Allow},
		{`{"date_after":[` + now + `,` + x + `]}`, `"Actor":{"x":"2026-01-05"}`, Abstain},
		{`{"date_after":[` + now + `,` + x + `]}`, `"Actor":{"x":"2026-01-04"}`, Allow},
		{`{"date_after":[` + now + `,` + x + `]}`, `"Actor":{"x":"2026-01-06T00:30:00+01:00"}`, Allow},
		{`{"date_after":[` + now + `,` + x + `]}`, `"Actor":{"x":"01/02/2026"}`, Deny},
		{`{"action_attribute":"writes"}`, ``, Allow},
		{glob("a/*.txt"), ``, Abstain},
		{glob("a/**/b/**/*.txt"), ``, Allow},
		{glob("a/b/c.txt/**"), ``, Allow},
		{glob("a/b/c?txt"), ``, Abstain},
		{glob("h/${actorid}"), `"Resource":"h/u*"`, Allow},
		{glob("h/${actorid}"), `"Resource":"h/us"`, Abstain},
		{glob("h/${actorid}/x"), `"Resource":"h/a/b/x","Subject":"**"`, Abstain},
		{glob(strings.Repeat("**/*a*a*/", 30) + "b"), `"Resource":"` + strings.Repeat("aaaab/", 200) + `c"`, Abstain},
		{`{"resource_initial_attribute":"ok"}`, `"Ending":{"ok":true}`, Allow},
		{`{"resource_initial_attribute":"ok"}`, `"Initial":{},"Ending":{"ok":true}`, Abstain},
		{`{"resource_ending_attribute":"ok"}`, `"Initial":{"ok":true},"Ending":{"other":1}`, Allow},
		{`{"resource_ending_attribute":"ok"}`, `"Initial":{"ok":true},"Ending":{"ok":null}`, Abstain},
	} {
		got := decide(t, mustCompile(t, accessDocument("p", "allow", c.condition)), c.given)
		if got.Effect != c.want || (got.Reason != "") != (c.want == Deny) {
			t.Errorf("%.100s with %.100s: got %+v, want %q", c.condition, c.given, got, c.want)
		}
	}
}

func TestLabels(t *testing.T) {
	const admin = `{"actor_attribute":"admin"}`
	makeAdmin, needAdmin := actorDocument("a", "null", `{"assign":{"admin":true}}`), accessDocument("p", "allow", admin)
	if v := decide(t, mustCompile(t, makeAdmin, needAdmin), `"Actor":{"admin":false}`); v.Effect != Allow {
		t.Errorf("assign should override: %+v", v)
	}
	if v := decide(t, mustCompile(t, makeAdmin, actorDocument("b", "null", `{"assign":{"admin":false}}`), needAdmin), ``); !strings.Contains(v.Reason, "conflicts") {
		t.Errorf("conflicting assigns should deny: %+v", v)
	}
	if v := decide(t, mustCompile(t, makeAdmin, actorDocument("b", admin, `{"assign":{"root":true}}`), accessDocument("p", "allow", `{"actor_attribute":"root"}`)), ``); v.Effect != Abstain {
		t.Errorf("a selector saw another's result: %+v", v)
	}
	states := mustCompile(t, `{"type":"ResourcePolicy","name":"r","service":"s","resources":[{"statements":[{"add":{"tags":"public"}}],
		"select":{"glob_match":[{"resource_attribute":"lrn"},{"string":"www/**"}]}}]}`,
		accessDocument("p", "allow", `{"and":[{"empty":{"resource_initial_attribute":"tags"}},{"not_empty":{"resource_ending_attribute":"tags"}}]}`))
	if v := decide(t, states, `"Initial":{},"Ending":{"lrn":"www/a"}`); v.Effect != Allow {
		t.Errorf("the states should be labelled separately: %+v", v)
	}
}

func TestProblemsNameTheCauseAndThePlace(t *testing.T) {
	allow := func(condition string) string { return accessDocument("p", "allow", condition) }
	for text, want := range map[string]string{
		"{\"type\": \"ActorPolicy\"\n \"name\": \"a\"}":                         "r.json:3:2: error: invalid JSON",
		`{"type":"AcessPolicy"}`:                                                `r.json:2:9: error: type must be one of`,
		strings.Replace(allow("null"), `,"conditions":null`, "", 1):             `needs the key "conditions"`,
		strings.Replace(allow("null"), `"service":"s"`, `"service":"t"`, 1):     `no ServiceDefinition defines service "t"`,
		allow(`{"eqal":[]}`):                                                    `did you mean "equal"`,
		allow(`{"equal":[{"string":"a"},{"boolean":true}]}`):                    "compares a string with a boolean",
		allow(`{"date_after":[{"context_attribute":"now"},{"string":"soon"}]}`): "not an RFC 3339 date",
		allow(`{"glob_match":[{"string":"a"},{"actor_attribute":"p"}]}`):        "no attribute can act as a wildcard",
		allow(strings.Repeat(`{"not":`, 40) + "null" + strings.Repeat("}", 40)): "limit of 32",
		allow("null") + allow("null"):                                           "duplicate AccessPolicy",
		allow("null"):                                                           "warning: unconditional allow",
		allow(`{"action_attribute":"readwrite"}`):                               `warning: action attribute "readwrite" is read but never set by the policy or the config; the nearest name is "writes"`,
		actorDocument("a", "null", `{"add":{"proejects":"p"}}`) + allow(`{"empty":{"actor_attribute":"projects"}}`): `"proejects" is set but never read; did you mean "projects"`,
	} {
		rules, err := compileText(definition + "\n" + text)
		if err == nil {
			err = rules.Warnings
		}
		if !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot  %v\nwant %s", text, err, want)
		}
	}
}

func TestAnEmptyFileIsAnError(t *testing.T) {
	if _, err := compileText(" \n"); err == nil {
		t.Error("an empty file was accepted")
	}
	if _, err := compileText("[]"); err != nil {
		t.Error(err)
	}
}

func FuzzCompile(f *testing.F) {
	example, err := os.ReadFile("../../../examples/attributes/policy/files.json")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(example), `"2026-01-05"`)
	for seed := range uint64(5) {
		f.Add(newWorld(seed).text(), `["a"]`)
	}
	f.Fuzz(func(t *testing.T, text, attribute string) {
		rules, err := compileText(text)
		if err != nil || !json.Valid([]byte(attribute)) {
			if err != nil && !strings.HasPrefix(err.Error(), "r.json:") {
				t.Errorf("an error with no place: %v", err)
			}
			return
		}
		given := Attributes{}
		for _, symbols := range rules.names {
			for name := range symbols {
				given[name] = json.RawMessage(strings.TrimSpace(attribute))
			}
		}
		for _, action := range rules.Actions() {
			if v := rules.Decide(Request{Action: action, Actor: given, Ending: given}); v.Reason != "" && v.Effect != Deny {
				t.Errorf("a problem did not deny: %+v", v)
			}
		}
	})
}
