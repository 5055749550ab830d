package abac

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

const maxDepth = 32

// condition notes in the environment if it meets an attribute that it cannot use.
type condition func(*environment) bool

// expression is a compiled operator or operand. A condition has test, and anything else get.
type expression struct {
	kind kind
	text string
	test condition
	get  func(*environment) *value
	// constant is a literal's value, and always says that a condition holds whatever the request.
	constant *value
	always   bool

	// The rest is for the index. A condition with keys holds only if the request
	// has one of them, and a set with keys is empty unless it has.
	slot    *slot
	keys    []key
	demands demands
}

func literal(v value, text string) expression {
	truth := v.text == "true"
	x := expression{kind: v.kind, text: text, constant: &v, get: func(*environment) *value { return &v }}
	if v.kind == booleanKind {
		x.always, x.test = truth, func(*environment) bool { return truth }
	}
	return x
}

// invalid stands in after an error. It passes every check, so that one mistake gives one message.
func invalid() expression {
	return expression{kind: dynamic, get: func(*environment) *value { return &value{} }}
}

// scope is the loader inside one document.
type scope struct {
	*loader
	document string
	depth    int
	demands  *demands
}

// topCondition takes null as true.
func (l *loader) topCondition(n node, document string) expression {
	if n.isNull() {
		return literal(value{kind: booleanKind, text: "true"}, "true")
	}
	s := scope{loader: l, document: document, demands: &demands{}}
	x := s.condition(n)
	x.demands = *s.demands
	return x
}

func (s scope) condition(n node) expression {
	x := s.typed(n, "a condition", booleanKind)
	if get, name := x.get, x.text; x.test == nil {
		x.keys = keysFor(x, "true")
		x.test = func(e *environment) bool {
			v := get(e)
			return e.expect(v, booleanKind, name) && v.text == "true"
		}
	}
	return x
}

func (s scope) typed(n node, what string, kinds ...kind) expression {
	x := s.expression(n)
	if x.kind != dynamic && !slices.Contains(kinds, x.kind) {
		s.errorf(n, "%s must be %s, and this is %s", what, kinds[0], x.kind)
		return invalid()
	}
	s.demands.note(x, kinds...)
	return x
}

// expect reports whether a value is there and of a kind. Another kind is a problem.
func (e *environment) expect(v *value, want kind, name string) bool {
	return v.kind == want || v.kind != missing && e.fail("%s is %s, and the rule needs %s", name, v.kind, want)
}

func operators() []string {
	return []string{
		"and", "or", "not", "equal", "glob_match", "date_after", "set_member", "empty", "not_empty", "set_intersect", "set", "string", "boolean", "number",
		"actor_attribute", "action_attribute", "context_attribute", "resource_attribute", "resource_initial_attribute", "resource_ending_attribute",
	}
}

func (s scope) expression(n node) expression {
	if s.depth++; s.depth > maxDepth {
		s.errorf(n, "the expression is nested deeper than the limit of %d", maxDepth)
		return invalid()
	}
	members := n.members()
	if len(members) != 1 {
		s.errorf(n, `an expression is an object with one key, such as {"string": "a"} or {"equal": [...]}`)
		return invalid()
	}
	m := members[0]
	i := text.Index(operators(), m.key)
	if i < 0 {
		s.errorf(n, "unknown operator %s%s", text.Quote(m.key), text.Hint(m.key, operators()))
		return invalid()
	}
	switch name := operators()[i]; name {
	case "string", "boolean", "number":
		v, want := parseValue(m.raw), map[string]kind{"string": stringKind, "boolean": booleanKind, "number": numberKind}[name]
		if v.kind != want {
			s.errorf(m.node, "%s takes %s", name, want)
			return invalid()
		}
		return literal(v, string(m.raw))
	case "set":
		return s.set(m.node)
	case "set_intersect":
		return s.intersection(m.node)
	case "and", "or":
		return s.junction(name, m.node)
	case "not", "empty", "not_empty":
		return s.unary(name, m.node)
	case "equal", "glob_match", "date_after", "set_member":
		return s.binary(name, m.node)
	default:
		return s.attribute(strings.TrimSuffix(name, "_attribute"), m.node)
	}
}

func (s scope) attribute(owner string, n node) expression {
	of := map[string]entity{"actor": actorEntity, "action": actionEntity, "context": contextEntity}[owner]
	if strings.HasPrefix(owner, "resource") {
		if of = resourceEntity; s.document == ActorPolicy || s.document == ResourcePolicy && owner != "resource" {
			s.errorf(n, "a selector of this %s cannot read %s_attribute", s.document, owner)
		}
	}
	name := s.name(n, "an attribute's name")
	index, state := s.symbol(of, name, n, s.read[of]), of
	if owner == "resource_ending" {
		state = endingState
	}
	return expression{kind: dynamic, text: owner + "." + name, slot: &slot{state, index}, get: func(e *environment) *value { return &e.values[state][index] }}
}

func call(name string, operands ...expression) string {
	texts := make([]string, len(operands))
	for i, x := range operands {
		texts[i] = x.text
	}
	return name + "(" + strings.Join(texts, ", ") + ")"
}

func predicate(text string, test condition) expression {
	yes, no := &value{kind: booleanKind, text: "true"}, &value{kind: booleanKind, text: "false"}
	return expression{kind: booleanKind, text: text, test: test, get: func(e *environment) *value {
		if test(e) {
			return yes
		}
		return no
	}}
}

// junction evaluates every operand, so that their order cannot hide a bad attribute.
func (s scope) junction(name string, n node) expression {
	var operands []expression
	var tests []condition
	always := 0
	for _, item := range s.list(n, name) {
		x := s.condition(item)
		if operands, tests = append(operands, x), append(tests, x.test); x.always {
			always++
		}
	}
	if len(operands) == 0 && n.startsWith('[') {
		s.errorf(n, "%s needs at least one condition", name)
	}
	needed := map[string]int{"and": len(tests), "or": 1}[name]
	x := predicate(call(name, operands...), func(e *environment) bool {
		held := 0
		for _, test := range tests {
			if test(e) {
				held++
			}
		}
		return held >= needed
	})
	x.always = always >= needed
	for _, operand := range operands {
		if x.keys = append(x.keys, operand.keys...); name == "and" && x.keys != nil {
			break
		} else if name == "or" && operand.keys == nil {
			x.keys = nil
			break
		}
	}
	return x
}

func (s scope) unary(name string, n node) expression {
	if n.startsWith('[') && len(s.list(n, name)) == 1 {
		n = s.list(n, name)[0]
	}
	if name == "not" {
		operand := s.condition(n)
		test := operand.test
		x := predicate(call(name, operand), func(e *environment) bool { return !test(e) })
		x.always = operand.constant != nil && !operand.always
		return x
	}
	operand, members := s.members(n, "the operand of "+name)
	wanted := name == "empty"
	x := predicate(call(name, operand), func(e *environment) bool { return (len(members(e)) == 0) == wanted })
	if name == "not_empty" {
		x.keys = operand.keys
	}
	return x
}

// members compiles an operand that stands for a set.
func (s scope) members(n node, what string) (expression, func(*environment) []string) {
	x := s.typed(n, what, setKind, stringKind)
	get, name := x.get, x.text
	return x, func(e *environment) []string {
		v := get(e)
		if !isSetLike(v.kind) {
			e.expect(v, setKind, name)
		}
		return v.set
	}
}

// set gathers strings, and the values of operands: a scalar as its text, and a set's members.
func (s scope) set(n node) expression {
	var fixed []string
	var operands, varying []expression
	for _, item := range s.list(n, "set") {
		x := literal(parseValue(item.raw), string(item.raw))
		if !item.startsWith('"') {
			x = s.expression(item)
		}
		if operands = append(operands, x); x.constant == nil {
			varying = append(varying, x)
			s.demands.note(x, stringKind, booleanKind, numberKind, setKind)
		} else {
			fixed = append(append(fixed, x.constant.text), x.constant.set...)
		}
	}
	if len(varying) == 0 {
		return literal(setValue(fixed), call("set", operands...))
	}
	return expression{kind: setKind, text: call("set", operands...), get: func(e *environment) *value {
		members := slices.Clone(fixed)
		for i := range varying {
			v := varying[i].get(e)
			if members = append(append(members, v.text), v.set...); v.kind == unusable {
				e.expect(v, setKind, varying[i].text)
			}
		}
		return new(setValue(members))
	}}
}

func (s scope) intersection(n node) expression {
	var operands []expression
	var sets []func(*environment) []string
	for _, item := range s.list(n, "set_intersect") {
		x, members := s.members(item, "an operand of set_intersect")
		operands, sets = append(operands, x), append(sets, members)
	}
	if len(sets) < 2 {
		s.errorf(n, "set_intersect needs at least two sets")
		return invalid()
	}
	none := &value{kind: setKind}
	return expression{kind: setKind, text: call("set_intersect", operands...), keys: sharedKeys(operands[0], operands[1]), get: func(e *environment) *value {
		common := sets[0](e)
		for _, set := range sets[1:] {
			var kept []string
			other := set(e)
			for _, member := range common {
				if has(other, member) {
					kept = append(kept, member)
				}
			}
			common = kept
		}
		if len(common) == 0 {
			return none
		}
		return &value{kind: setKind, set: common}
	}}
}

func has(sorted []string, member string) bool {
	const short = 8
	if len(sorted) <= short {
		return slices.Contains(sorted, member)
	}
	_, found := slices.BinarySearch(sorted, member)
	return found
}
