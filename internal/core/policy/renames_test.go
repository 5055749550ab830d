package policy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/tuple"
)

// docWith returns the files of a policy whose one type has some relations.
func docWith(more string, relations ...string) source.Files {
	text := "resourceTypes:\n- {name: user, idPrefix: usr}\n- name: doc\n  idPrefix: doc\n  relationships:\n"
	for _, relation := range relations {
		text += "  - {targetTypes: [user], relation: " + relation + "}\n"
	}
	return source.Files{{Name: "p.yaml", Data: []byte(text + more)}}
}

func TestBadRenames(t *testing.T) {
	const action = "actions: [read]\nactionBindings: [{actionName: read, typeName: doc, conditions: [{roleBinding: {}}]}]\n"
	for renames, want := range map[string]string{
		`{relation: reader, to: viewer}`:                                             "with its type",
		`{relation: "doc#reader"}`:                                                   "new name",
		`{relation: "doc#reader", to: "doc#viewer"}`:                                 "without its type",
		`{relation: "dog#reader", to: viewer}`:                                       `unknown type "dog"`,
		`{relation: "doc#reader", to: viewr}`:                                        `unknown relation "viewr"`,
		`{relation: "doc#reader", to: read}`:                                         "is a permission",
		`{relation: "doc#editor", to: viewer}`:                                       "still has it",
		`{relation: "doc#editor", to: viewer}, {relation: "doc#viewer", to: editor}`: "to swap",
		`{relation: "doc#one", to: two}, {relation: "doc#two", to: one}`:             "unknown relation",
		`{relation: "doc#one", to: viewer}, {relation: "doc#one", to: editor}`:       "duplicate rename",
		`{relation: "doc#view_rel", to: viewer}`:                                     "roles and bindings manage",
		`{relation: "doc#reader", to: read_rel}`:                                     "roles and bindings manage",
		`{relation: "role#holder", to: subject}`:                                     "roles and bindings manage",
	} {
		files := docWith(action+"renames: ["+renames+"]", "viewer", "editor")
		files[0].Data = []byte(strings.Replace(string(files[0].Data), "usr", "idntusr", 1))
		if _, err := policy.Compile(files); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", renames, err, want)
		}
	}
}

func TestAChainInTheFilesLeadsToItsEnd(t *testing.T) {
	p := must(policy.Compile(docWith(`renames: [{relation: "doc#two", to: viewer}, {relation: "doc#one", to: two}]`, "viewer")))
	if got := fmt.Sprint(p.Renames()); got != "[{doc two viewer} {doc one viewer}]" {
		t.Error(got)
	}
	if relation := p.Type("doc").RelationFor("one_ids"); relation == nil || relation.Name != "viewer" {
		t.Errorf("one_ids sets %v", relation)
	}
}

func TestHistoryFollowsChainsAndReusedNames(t *testing.T) {
	var p *policy.Policy
	var history policy.RenameHistory
	var position uint64
	follow := func(from, to string, relations ...string) {
		files := docWith("", relations...)
		var renames tuple.Renames
		if from != "" {
			renames = tuple.Renames{{Type: "doc", From: from, To: to}}
		}
		history = history.Then(p, position, must(policy.Compile(files)), renames)
		p = must(policy.CompileAfter(files, history))
		position += 10
	}
	expect := func(at uint64, name, want string) {
		t.Helper()
		if got := history.ToCurrentNames(at).Relation("doc", name); got != want {
			t.Errorf("%s at %d is now %s, want %s", name, at, got, want)
		}
	}
	follow("", "", "one, fields: [people]") // 10
	follow("one", "two", "two")             // 20
	follow("two", "one", "one")             // 30
	expect(15, "one", "one")
	expect(25, "two", "one")
	expect(policy.Latest, "one", "one")
	expect(policy.Latest, "two", "one")

	follow("one", "three", "three") // 40
	expect(policy.Latest, "two", "three")
	follow("", "", "three", "one") // 50
	follow("", "", "three")        // 60
	expect(15, "one", "three")
	expect(policy.Latest, "two", "three")
	// This is another relation, whose tuples must not join those of three.
	expect(55, "one", "one")
	expect(policy.Latest, "one", "one")

	if relation := p.Type("doc").RelationFor("people"); relation == nil || relation.Name != "three" {
		t.Errorf("the first name's field sets %v", relation)
	}
	if got := fmt.Sprint(history.Steps(25, position)); got != "[{30 [{doc two one}]} {40 [{doc one three}]}]" {
		t.Error(got)
	}
}
