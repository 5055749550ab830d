// Package starter makes the policy that relsync init writes.
package starter

import (
	"embed"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/source"
)

//go:embed files
var files embed.FS

// Sample returns a small policy, with events and tests.
func Sample() (sample source.Files, err error) {
	entries, err := fs.ReadDir(files, "files")
	for i := 0; i < len(entries) && err == nil; i++ {
		file := source.File{Name: entries[i].Name()}
		file.Data, err = files.ReadFile("files/" + file.Name)
		sample = append(sample, file)
	}
	return sample, err
}

// draft is mappings, events and tests in the making.
type draft struct {
	mappings, events, tests strings.Builder
	count                   int
}

// For returns a schema's own files, with mappings for each of its relations, and events and tests for those.
func For(p *policy.Policy) source.Files {
	var d draft
	var principals []string
	for _, t := range p.Types() {
		if t.Principal {
			principals = append(principals, t.Name)
		}
		if len(t.Relations) > 0 {
			d.lifecycle(t)
		}
		for _, relation := range t.Relations {
			d.relation(t, relation)
		}
	}
	if d.count == 0 {
		d.tests.WriteString("  - {name: no event gives no tuple, tuples: []}\n")
	}
	head := fmt.Sprintf("# IDs of these types may be any text, such as an e-mail address.\nescapeIds: [%s]\n\n"+
		"# A start: change each match to your events' types, and each id to where your events have it.\nmappings:\n", strings.Join(principals, ", "))
	return append(slices.Clone(p.Sources()),
		source.File{Name: "mappings.yaml", Data: []byte(head + d.mappings.String())},
		source.File{Name: "events.jsonl", Data: []byte(d.events.String())},
		source.File{Name: "tests.yaml", Data: []byte("# relsync policy test runs these.\ntests:\n" + d.tests.String())})
}

func (d *draft) mapping(t *policy.Type, event, body string) {
	fmt.Fprintf(&d.mappings, "  - name: %[1]s\n    match: {type: %[1]s}\n    resource: {type: %s, id: data.id}\n%s\n", event, t.Name, body)
}

func (d *draft) lifecycle(t *policy.Type) {
	d.mapping(t, t.Name+".created", "    creates: true\n")
	d.mapping(t, t.Name+".deleted", "    delete: true\n")
}

// relation maps an event that adds and one that removes. Each form of subject has its own field.
func (d *draft) relation(t *policy.Type, relation *policy.Relation) {
	added, removed := t.Name+"."+relation.Name+"_added", t.Name+"."+relation.Name+"_removed"
	add, remove, subjects := "    add:\n", "    remove:\n", simplest(relation.Subjects())
	for _, subject := range subjects {
		value := "id"
		if subject.Wildcard {
			value = "when"
		}
		entry := fmt.Sprintf(`      - {relation: %q, subject: %q, %s: "data.?%s"`, relation.Name, subject.Form(), value, field(subject))
		remove, add = remove+entry+"}\n", add+entry
		if subject.Caveat != "" {
			add += fmt.Sprintf(`, caveat: %s, context: "data.?context"`, subject.Caveat)
		}
		if subject.Expires {
			add += ", expires: data.until"
		}
		add += "}\n"
	}
	d.mapping(t, added, add)
	d.mapping(t, removed, remove)
	d.sample(t, relation.Name, subjects[0], added, removed)
}

// simplest returns each form once, with the fewest traits that it is allowed, and wildcards last.
func simplest(subjects []tuple.SubjectType) (forms []tuple.SubjectType) {
	weight := func(s tuple.SubjectType) int {
		return len(s.String()) - len(s.Form().String()) + map[bool]int{true: 1000}[s.Wildcard]
	}
	for _, subject := range slices.SortedStableFunc(slices.Values(subjects), func(a, b tuple.SubjectType) int { return weight(a) - weight(b) }) {
		if !slices.ContainsFunc(forms, func(s tuple.SubjectType) bool { return s.Form() == subject.Form() }) {
			forms = append(forms, subject)
		}
	}
	return forms
}

// field ends in _id, so that it is no keyword of CEL.
func field(s tuple.SubjectType) string {
	name := strings.ReplaceAll(s.Type, "/", "_")
	if s.Wildcard {
		return "every_" + name
	}
	return strings.TrimSuffix(name+"_"+s.Relation, "_") + "_id"
}

func (d *draft) sample(t *policy.Type, relation string, subject tuple.SubjectType, added, removed string) {
	value, id := `"two"`, strings.TrimSuffix("two#"+subject.Relation, "#")
	if subject.Wildcard {
		value = "true"
	}
	data := fmt.Sprintf(`{"id": "one", %q: %s%s}`, field(subject), value, map[bool]string{true: `, "until": "2999-01-01T00:00:00Z"`}[subject.Expires])
	d.count++
	fmt.Fprintf(&d.events, `{"specversion": "1.0", "id": "%d", "source": "sample", "type": %q, "data": %s}`+"\n", d.count, added, data)
	check := fmt.Sprintf("%s:one#%s@%s:", t.Name, relation, subject.Type)
	// A caveat decides by context that only the schema's author knows.
	expectation := fmt.Sprintf("allowed: [%q]", check+id)
	if subject.Caveat != "" {
		expectation = fmt.Sprintf("tuples: [%q]", check+map[bool]string{false: id, true: "*"}[subject.Wildcard])
	}
	fmt.Fprintf(&d.tests, "  - name: %[1]s\n    events:\n      - {type: %[1]s, data: %[2]s}\n    %[3]s\n\n", added, data, expectation)
	fmt.Fprintf(&d.tests, "  - name: %[3]s\n    events:\n      - {type: %[1]s, data: %[2]s}\n      - {type: %[3]s, data: %[2]s}\n    denied: [%[4]q]\n\n", added, data, removed, check+id)
}
