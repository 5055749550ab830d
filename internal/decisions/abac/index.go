package abac

import (
	"math/big"
	"slices"
	"strings"
)

// slot is where an attribute's value stands in an environment.
type slot struct {
	state entity
	index int
}

// key is a text that an attribute has: as its value, as a member, or as the start of its value.
type key struct {
	slot
	text   string
	prefix bool
}

func keysFor(x expression, texts ...string) (keys []key) {
	for _, text := range texts {
		if x.slot == nil || text == "" {
			return nil
		}
		keys = append(keys, key{slot: *x.slot, text: text})
	}
	return keys
}

// sharedKeys is for an attribute and a literal, in either order, that must have something in common.
func sharedKeys(a, b expression) []key {
	if a.constant != nil {
		a, b = b, a
	}
	switch {
	case b.constant == nil:
		return nil
	case b.kind == setKind:
		return keysFor(a, b.constant.set...)
	}
	return keysFor(a, b.constant.text)
}

// prefixKeys is for an attribute that must match a glob. A final ** matches without the slash before it.
func prefixKeys(x expression, pattern string) []key {
	if end := strings.IndexAny(pattern, "*$"); end >= 0 {
		pattern = pattern[:end]
	}
	keys := keysFor(x, strings.TrimSuffix(pattern, "/"))
	for i := range keys {
		keys[i].prefix = true
	}
	return keys
}

func (x expression) keyedBy(keys []key) expression {
	x.keys = keys
	return x
}

// demands is what a condition needs of the attributes, so as to meet none that it cannot use.
type demands struct {
	kinds []demand
	// open says that it can meet one whatever their kinds, as with a bad date.
	open bool
}

type demand struct {
	slot
	allowed []kind
}

func (d *demands) note(x expression, allowed ...kind) {
	if x.slot != nil {
		d.kinds = append(d.kinds, demand{*x.slot, allowed})
	}
}

// index finds the rules that could match or fail for a request. Skipping the
// others changes no answer, and keeps a decision cheap among thousands of rules.
type index struct {
	// all and always are sets of rules by number. Those in always have no keys.
	all, always big.Int
	slots       []*slotIndex
}

type slotIndex struct {
	slot
	refused       [dynamic]bool
	rules         map[string][]int
	prefixLengths []int
}

func (x *index) of(s slot) *slotIndex {
	i := slices.IndexFunc(x.slots, func(known *slotIndex) bool { return known.slot == s })
	if i < 0 {
		i, x.slots = len(x.slots), append(x.slots, &slotIndex{slot: s, rules: map[string][]int{}})
	}
	return x.slots[i]
}

func (x *index) add(number int, filter, when expression) {
	x.all.SetBit(&x.all, number, 1)
	keys, needs := filter.keys, filter.demands.kinds
	if when.keys != nil && !when.demands.open {
		keys, needs = when.keys, slices.Concat(needs, when.demands.kinds)
	}
	if keys == nil || filter.demands.open {
		x.always.SetBit(&x.always, number, 1)
		return
	}
	for _, need := range needs {
		s := x.of(need.slot)
		for k := range dynamic {
			s.refused[k] = s.refused[k] || k != missing && !slices.Contains(need.allowed, k)
		}
	}
	for _, k := range keys {
		s := x.of(k.slot)
		if s.rules[k.text] = append(s.rules[k.text], number); k.prefix && !slices.Contains(s.prefixLengths, len(k.text)) {
			s.prefixLengths = append(s.prefixLengths, len(k.text))
		}
	}
}

func (x *index) candidates(e *environment) *big.Int {
	found := new(big.Int).Set(&x.always)
	for _, s := range x.slots {
		v := &e.values[s.state][s.index]
		if s.refused[v.kind] {
			return &x.all
		}
		include := func(text string) {
			for _, number := range s.rules[text] {
				found.SetBit(found, number, 1)
			}
		}
		include(v.text)
		for _, member := range v.set {
			include(member)
		}
		for _, length := range s.prefixLengths {
			include(v.text[:min(length, len(v.text))])
		}
	}
	return found
}
