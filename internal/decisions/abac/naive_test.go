package abac

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// These are JSON as encoding/json decodes it.
type (
	object = map[string]any
	array  = []any
)

// world is random documents, which the naive interpreter reads as they are.
type world struct {
	*rand.Rand
	documents []object
}

func pick[T any](w *world, choices ...T) T { return choices[w.IntN(len(choices))] }

func (w *world) some(most int, next func() any) array {
	items := array{}
	for range 1 + w.IntN(most) {
		items = append(items, next())
	}
	return items
}

func (w *world) value(name string) any {
	switch name {
	case "tags":
		return pick[any](w, array{}, array{"a"}, array{"b", "a"}, "b")
	case "flag":
		return w.IntN(2) == 0
	case "day":
		return pick(w, "2026-01-04", "2026-01-05", "2026-01-05T12:00:00+02:00")
	}
	return pick(w, "a", "b", "a/b", "a/me/ab", "ab/b")
}

func (w *world) attributes() object {
	attributes := object{}
	for _, name := range []string{"tags", "flag", "day", "path"} {
		if roll := w.IntN(40); roll == 0 {
			attributes[name] = w.value(pick(w, "tags", "flag", "path"))
		} else if roll > 10 {
			attributes[name] = w.value(name)
		}
	}
	return attributes
}

func (w *world) condition(depth int, owners ...string) any {
	attribute := func(name string) any { return object{pick(w, owners...) + "_attribute": name} }
	operand := func(name, kind string) any { return pick(w, attribute(name), any(object{kind: w.value(name)})) }
	set := func() any {
		return pick(w, attribute("tags"), any(object{"set": array{"a", attribute("path")}}), any(object{"set_intersect": array{attribute("tags"), pick(w, attribute("tags"), any(object{"set": array{"a", "ab/b"}}))}}))
	}
	inner := func() any { return w.condition(depth-1, owners...) }
	switch roll := w.IntN(6 + 3*min(depth, 1)); roll {
	case 0:
		return object{"equal": pick(w, array{attribute("path"), operand("path", "string")}, array{attribute("tags"), attribute("tags")})}
	case 1:
		return operand("flag", "boolean")
	case 2:
		return object{pick(w, "empty", "not_empty"): set()}
	case 3:
		return object{"set_member": array{operand("path", "string"), set()}}
	case 4:
		return object{"date_after": array{attribute("day"), operand("day", "string")}}
	case 5:
		segments := w.some(3, func() any { return pick(w, "a", "*", "**", "*b", "${actorid}") })
		return object{"glob_match": array{attribute("path"), object{"string": strings.ReplaceAll(strings.Trim(fmt.Sprint(segments), "[]"), " ", "/")}}}
	case 6:
		return object{"not": inner()}
	default:
		return object{pick(w, "and", "or"): w.some(3, inner)}
	}
}

func newWorld(seed uint64) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 3))}
	labels := func(owners ...string) array {
		return w.some(2, func() any {
			name := pick(w, "tags", "flag", "path")
			return object{"select": w.condition(0, owners...), "statements": array{pick(w, object{"add": object{"tags": w.value("tags")}}, object{"assign": object{name: w.value(name)}})}}
		})
	}
	w.documents = []object{
		{"type": ActorPolicy, "actors": labels("actor", "context")},
		{"type": ResourcePolicy, "service": "s", "resources": labels("resource", "actor")},
	}
	all := []string{"actor", "context", "resource", "resource_initial", "resource_ending"}
	for range 1 + w.IntN(3) {
		w.documents = append(w.documents, object{
			"type": AccessPolicy, "target": object{"service": "s", "filter": pick(w, nil, w.condition(0, all...))},
			"rules": w.some(3, func() any {
				return object{"effect": pick(w, "allow", "allow", "deny"), "conditions": w.condition(2, all...)}
			}),
		})
	}
	return w
}

// text gives the documents in a random order, under random names.
func (w *world) text() string {
	text := definition
	for _, i := range w.Perm(len(w.documents)) {
		w.documents[i]["name"] = fmt.Sprint(w.Uint64())
		encoded, _ := json.Marshal(w.documents[i])
		text += string(encoded)
	}
	return text
}

// naive evaluates JSON directly. It notes any value of the wrong type.
type naive struct {
	attributes map[string]object
	wrong      bool
}

func as[T any](n *naive, v any) (T, bool) {
	typed, ok := v.(T)
	n.wrong = n.wrong || !ok && v != nil
	return typed, ok
}

func (n *naive) set(v any) array {
	if text, ok := v.(string); ok {
		return array{text}
	}
	members, _ := as[array](n, v)
	return members
}

func canonical(v any) any {
	members, ok := v.(array)
	if !ok {
		return v
	}
	set := map[any]bool{}
	for _, member := range members {
		set[member] = true
	}
	return set
}

func (n *naive) holds(condition any) bool {
	if condition == nil {
		return true
	}
	truth, _ := as[bool](n, n.eval(condition))
	return truth
}

func (n *naive) date(v any) (time.Time, bool) {
	text, ok := as[string](n, v)
	if len(text) == len(time.DateOnly) {
		text += "T23:59:59.999999999Z"
	}
	moment, err := time.Parse(time.RFC3339Nano, text)
	n.wrong = n.wrong || ok && err != nil
	return moment, ok
}

func (n *naive) eval(expression any) any {
	node, _ := expression.(object)
	for operator, argument := range node {
		if owner, ok := strings.CutSuffix(operator, "_attribute"); ok {
			return n.attributes[strings.TrimSuffix(owner, "_initial")][fmt.Sprint(argument)]
		}
		items, ok := argument.(array)
		if !ok {
			items = array{argument}
		}
		values := make(array, len(items))
		for i, item := range items {
			values[i] = n.eval(item)
		}
		return n.apply(operator, values)
	}
	return expression
}

func (n *naive) apply(operator string, v array) any {
	switch operator {
	case "and", "or", "not":
		for i := range v {
			v[i], _ = as[bool](n, v[i])
		}
		return map[string]bool{"and": !slices.Contains(v, false), "or": slices.Contains(v, true), "not": !slices.Contains(v, true)}[operator]
	case "equal":
		n.wrong = n.wrong || v[0] != nil && v[1] != nil && reflect.TypeOf(v[0]) != reflect.TypeOf(v[1])
		return v[0] != nil && reflect.DeepEqual(canonical(v[0]), canonical(v[1]))
	case "empty", "not_empty":
		return (len(n.set(v[0])) == 0) == (operator == "empty")
	case "set":
		if members, ok := v[1].(array); ok || v[1] == nil {
			return append(v[:1], members...)
		}
		return array{v[0], fmt.Sprint(v[1])}
	case "set_intersect":
		other := n.set(v[1])
		return slices.DeleteFunc(append(array{}, n.set(v[0])...), func(member any) bool { return !slices.Contains(other, member) })
	case "set_member":
		member, _ := as[string](n, v[0])
		return slices.Contains(n.set(v[1]), any(member))
	case "date_after":
		first, hasFirst := n.date(v[0])
		second, hasSecond := n.date(v[1])
		return hasFirst && hasSecond && first.After(second)
	case "glob_match":
		text, ok := as[string](n, v[0])
		pattern := strings.NewReplacer("**/", "([^/]*/)*", "*", "[^/]*", "${actorid}", "me").Replace(fmt.Sprint(v[1], "/"))
		return ok && regexp.MustCompile("^"+pattern+"$").MatchString(text+"/")
	}
	return v[0]
}

func objects(v any) (items []object) {
	list, _ := v.(array)
	for _, item := range list {
		typed, _ := item.(object)
		items = append(items, typed)
	}
	return items
}

func (n *naive) label(entries any, given object) object {
	assigned, added := object{}, object{}
	for _, entry := range objects(entries) {
		if !n.holds(entry["select"]) {
			continue
		}
		assigns, _ := objects(entry["statements"])[0]["assign"].(object)
		for name, value := range assigns {
			n.wrong = n.wrong || assigned[name] != nil && !reflect.DeepEqual(canonical(assigned[name]), canonical(value))
			assigned[name] = value
		}
		adds, _ := objects(entry["statements"])[0]["add"].(object)
		for name, value := range adds {
			added[name] = slices.Concat(n.set(added[name]), n.set(value))
		}
	}
	labelled := maps.Clone(given)
	maps.Copy(labelled, assigned)
	for name, value := range added {
		labelled[name] = slices.Concat(n.set(labelled[name]), n.set(value))
	}
	return labelled
}

func (w *world) decide(actor, context, initial, change object) Effect {
	ending := object{}
	maps.Copy(ending, initial)
	if maps.Copy(ending, change); initial == nil {
		initial = ending
	}
	n := &naive{attributes: map[string]object{"actor": actor, "context": context, "resource": initial}}
	actor, initial = n.label(w.documents[0]["actors"], actor), n.label(w.documents[1]["resources"], initial)
	n.attributes["resource"] = ending
	n.attributes = map[string]object{"actor": actor, "context": context, "resource": initial, "resource_ending": n.label(w.documents[1]["resources"], ending)}
	said := map[any]bool{}
	for _, document := range w.documents[2:] {
		if target, _ := document["target"].(object); n.holds(target["filter"]) {
			rules := objects(document["rules"])
			if i := slices.IndexFunc(rules, func(rule object) bool { return n.holds(rule["conditions"]) }); i >= 0 {
				said[rules[i]["effect"]] = true
			}
		}
	}
	if n.wrong || said["deny"] {
		return Deny
	} else if said["allow"] {
		return Allow
	}
	return Abstain
}

func TestCompiledRulesEqualANaiveInterpreter(t *testing.T) {
	effects := map[Effect]int{}
	for seed := range uint64(1500) {
		w := newWorld(seed)
		text := w.text()
		rules, err := compileText(text)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for range 20 {
			actor, context, initial, ending := w.attributes(), w.attributes(), pick(w, nil, w.attributes(), w.attributes()), w.attributes()
			given, _ := json.Marshal(object{"Subject": "me", "Actor": actor, "Context": context, "Initial": initial, "Ending": ending})
			got, want := decide(t, rules, string(given[1:len(given)-1])), w.decide(actor, context, initial, ending)
			if effects[want]++; got.Effect != want {
				t.Fatalf("seed %d: got %+v, want %q\n%s\n%s", seed, got, want, given, text)
			}
		}
	}
	if min(effects[Allow], effects[Deny], effects[Abstain]) < 1000 {
		t.Errorf("the cases are too one-sided to show much: %v", effects)
	}
}
