package schema

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/relsync/relsync/translator"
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

// Diff lists what turns one namespace of s into wanted. Order is no difference.
func (s *Schema) Diff(namespace string, wanted *Schema) []Change {
	changes := []Change{}
	for _, want := range wanted.Blocks {
		have := s.Block(want.Name)
		if have == nil {
			changes = append(changes, Change{Action: Add, Kind: want.Keyword, Definition: want.Name})
			continue
		}
		changes = append(changes, diffBlock(have, want)...)
	}
	for _, have := range s.In(namespace) {
		if wanted.Block(have.Name) == nil {
			changes = append(changes, Change{Action: Remove, Kind: have.Keyword, Definition: have.Name})
			changes = append(changes, diffBlock(have, &Block{})...)
		}
	}
	return changes
}

func diffBlock(have, want *Block) (changes []Change) {
	add := func(action Action, kind, member, from, to string) {
		changes = append(changes, Change{action, kind, have.Name, member, from, to})
	}
	for _, name := range keysOfBoth(have.Relations, want.Relations) {
		from, to := have.Relations[name], want.Relations[name]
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
	for _, name := range keysOfBoth(have.Permissions, want.Permissions) {
		switch from, to := have.Permissions[name], want.Permissions[name]; {
		case from == "":
			add(Add, "permission", name, "", to)
		case to == "":
			add(Remove, "permission", name, from, "")
		case canonical(from) != canonical(to):
			add(Alter, "permission", name, from, to)
		}
	}
	return changes
}

func keysOfBoth[V string | []string](a, b map[string]V) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
}

func missingFrom(list, candidates []string) []string {
	return slices.DeleteFunc(slices.Clone(candidates), func(s string) bool { return slices.Contains(list, s) })
}

var innerUnion = regexp.MustCompile(`\(([^()&]*)\)`)

// canonical sorts an intersection of unions, which is all that a policy can
// express. Any other expression stays as it is, and so counts as different.
func canonical(expression string) string {
	expression = strings.ReplaceAll(expression, " ", "")
	if strings.Contains(strings.ReplaceAll(expression, "->", ""), "-") {
		return expression
	}
	// In SpiceDB + binds tighter than &, so brackets round a union say nothing.
	for innerUnion.MatchString(expression) {
		expression = innerUnion.ReplaceAllString(expression, "$1")
	}
	if strings.Contains(expression, "(") {
		return expression
	}
	sets := strings.Split(expression, "&")
	for i, set := range sets {
		terms := strings.Split(set, "+")
		slices.Sort(terms)
		sets[i] = strings.Join(slices.Compact(terms), "+")
	}
	slices.Sort(sets)
	return strings.Join(sets, "&")
}

// BlockedBy reports whether a tuple of the change's definition uses what the change removes.
func (c Change) BlockedBy(namespace string, t translator.Tuple) bool {
	return c.Action == Remove && c.Member == t.Relation && (c.Kind == "relation" || c.Kind == "subject" && c.From == subjectForm(namespace, t))
}
