package schema

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/core/zed"
)

// Action is what a change does.
type Action string

// The actions.
const (
	Add    Action = "add"
	Remove Action = "remove"
	Alter  Action = "change"
)

// Change is one difference between the stored schema and the policy's.
type Change struct {
	Action Action `json:"action"`
	// Kind is definition, caveat, relation, subject or permission.
	Kind       string `json:"kind"`
	Definition string `json:"definition"`
	Member     string `json:"member,omitempty"`
	// From and To are a permission's expressions, a relation's subjects, or one subject.
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
}

// What names the thing that changes.
func (c Change) What() string {
	switch {
	case c.Member == "":
		return c.Kind + " " + c.Definition
	case c.Kind == "subject":
		return fmt.Sprintf("subject %s of %s#%s", c.From+c.To, c.Definition, c.Member)
	}
	return fmt.Sprintf("%s %s#%s", c.Kind, c.Definition, c.Member)
}

func (c Change) String() string {
	sign := map[Action]string{Add: "+ ", Remove: "- ", Alter: "~ "}[c.Action]
	switch {
	case c.Action == Alter:
		return fmt.Sprintf("%s%s\n    was: %s\n    now: %s", sign, c.What(), c.From, c.To)
	case c.Kind == "relation" || c.Kind == "permission":
		return sign + c.What() + ": " + c.From + c.To
	}
	return sign + c.What()
}

func keyword(d *zed.Definition) string {
	if d.Caveat != nil {
		return "caveat"
	}
	return "definition"
}

// Diff lists what turns one scope of s into wanted. Order and comments are no difference.
func (s Schema) Diff(scope Scope, wanted Schema) []Change {
	changes := []Change{}
	for _, want := range wanted.Definitions {
		switch have := s.Definition(want.Name); {
		case have == nil:
			changes = append(changes, Change{Action: Add, Kind: keyword(want), Definition: want.Name})
		case have.Caveat == nil && want.Caveat == nil:
			changes = append(changes, diffMembers(have, want)...)
		case code(have) != code(want):
			changes = append(changes, Change{Action: Alter, Kind: keyword(have), Definition: want.Name, From: code(have), To: code(want)})
		}
	}
	for _, have := range s.In(scope) {
		if wanted.Definition(have.Name) == nil {
			changes = append(changes, Change{Action: Remove, Kind: keyword(have), Definition: have.Name})
			changes = append(changes, diffMembers(have, &zed.Definition{})...)
		}
	}
	return changes
}

// code returns a definition on one line, without the comments before it.
func code(d *zed.Definition) string {
	_, body, _ := strings.Cut("\n"+d.Text, "\n"+keyword(d)+" ")
	return strings.Join(strings.Fields(body), " ")
}

// members returns a definition's relations, with the text of their subjects, and its permissions.
func members(d *zed.Definition) (relations map[string][]string, permissions map[string]*zed.Expression) {
	relations, permissions = map[string][]string{}, map[string]*zed.Expression{}
	for _, m := range d.Members {
		for _, subject := range m.Subjects {
			relations[m.Name] = append(relations[m.Name], subject.String())
		}
		if m.Expression != nil {
			permissions[m.Name] = m.Expression
		}
	}
	return relations, permissions
}

func diffMembers(have, want *zed.Definition) (changes []Change) {
	add := func(action Action, kind, member, from, to string) {
		changes = append(changes, Change{action, kind, have.Name, member, from, to})
	}
	hasRelations, hasPermissions := members(have)
	relations, permissions := members(want)
	for _, name := range keysOfBoth(hasRelations, relations) {
		from, to := hasRelations[name], relations[name]
		switch {
		case from == nil:
			add(Add, "relation", name, "", strings.Join(to, " | "))
		case to == nil:
			add(Remove, "relation", name, strings.Join(from, " | "), "")
		default:
			for _, subject := range missingFrom(from, to) {
				add(Add, "subject", name, "", subject)
			}
			for _, subject := range missingFrom(to, from) {
				add(Remove, "subject", name, subject, "")
			}
		}
	}
	for _, name := range keysOfBoth(hasPermissions, permissions) {
		switch from, to := hasPermissions[name], permissions[name]; {
		case from == nil:
			add(Add, "permission", name, "", to.String())
		case to == nil:
			add(Remove, "permission", name, from.String(), "")
		case from.Canonical() != to.Canonical():
			add(Alter, "permission", name, from.String(), to.String())
		}
	}
	return changes
}

func keysOfBoth[V []string | *zed.Expression](a, b map[string]V) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
}

func missingFrom(list, candidates []string) []string {
	return slices.DeleteFunc(slices.Clone(candidates), func(s string) bool { return slices.Contains(list, s) })
}

// BlockedBy reports whether a tuple of the change's definition uses what the change removes.
func (c Change) BlockedBy(namespace string, t tuple.Tuple) bool {
	return c.Action == Remove && c.Member == t.Relation && (c.Kind == "relation" || c.Kind == "subject" && c.From == t.SubjectType(namespace).String())
}
