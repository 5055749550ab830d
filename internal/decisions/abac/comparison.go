package abac

import (
	"time"

	"github.com/relsync/relsync/internal/core/text"
)

// binary compiles the operators that compare two operands. Each is false if one is missing.
func (s scope) binary(name string, n node) expression {
	items := s.list(n, "the operands of "+name)
	if len(items) != 2 {
		if n.startsWith('[') {
			s.errorf(n, "%s takes two operands, not %d", name, len(items))
		}
		return invalid()
	}
	if name == "equal" {
		return s.equal(s.expression(items[0]), s.expression(items[1]), n)
	}
	left := s.typed(items[0], "the first operand of "+name, stringKind)
	get, leftName := left.get, left.text
	switch name {
	case "set_member":
		right, members := s.members(items[1], "the second operand of set_member")
		return predicate(call(name, left, right), func(e *environment) bool {
			v, set := get(e), members(e)
			return e.expect(v, stringKind, leftName) && has(set, v.text)
		}).keyedBy(sharedKeys(left, right))
	case "date_after":
		right := s.typed(items[1], "the second operand of date_after", stringKind)
		first, second := s.date(left, items[0]), s.date(right, items[1])
		return predicate(call(name, left, right), func(e *environment) bool {
			a, hasA := first(e)
			b, hasB := second(e)
			return hasA && hasB && a.After(b)
		})
	}
	pattern := s.expression(items[1])
	if pattern.kind != stringKind {
		s.errorf(items[1], `the pattern must be a {"string": ...}, so that no attribute can act as a wildcard`)
		return invalid()
	}
	matches, err := compileGlob(pattern.constant.text)
	if err != nil {
		s.errorf(items[1], "%v", err)
	}
	return predicate(call(name, left, pattern), func(e *environment) bool {
		v := get(e)
		return e.expect(v, stringKind, leftName) && matches(v.text, e.subject)
	}).keyedBy(prefixKeys(left, pattern.constant.text))
}

func (s scope) equal(left, right expression, at node) expression {
	if left.kind != right.kind && left.kind != dynamic && right.kind != dynamic {
		s.errorf(at, "equal compares %s with %s", left.kind, right.kind)
	}
	first, second, text := left.get, right.get, call("equal", left, right)
	x := predicate(text, func(e *environment) bool {
		switch a, b := first(e), second(e); {
		case a.kind == b.kind && a.kind != unusable:
			return a.kind != missing && a.equal(b)
		case a.kind == unusable || b.kind == unusable || a.kind != missing && b.kind != missing:
			return e.fail("%s compares values of different types: one is %s and the other is %s", text, a.kind, b.kind)
		}
		return false
	})
	s.demands.note(left, right.kind)
	s.demands.note(right, left.kind)
	s.demands.open = s.demands.open || left.kind == dynamic && right.kind == dynamic
	x.keys = sharedKeys(left, right)
	x.always = left.constant != nil && right.constant != nil && left.constant.equal(right.constant)
	return x
}

func (s scope) date(x expression, at node) func(*environment) (time.Time, bool) {
	const expected = "%s is not an RFC 3339 date or time, such as 2026-01-05 or 2026-01-05T10:00:00Z"
	if x.constant != nil {
		moment, valid := parseDate(x.constant.text)
		if !valid {
			s.errorf(at, expected, text.Quote(x.constant.text))
		}
		return func(*environment) (time.Time, bool) { return moment, true }
	}
	s.demands.open = true
	return func(e *environment) (time.Time, bool) {
		v := x.get(e)
		if !e.expect(v, stringKind, x.text) {
			return time.Time{}, false
		}
		if v.date.IsZero() {
			moment, valid := parseDate(v.text)
			if !valid {
				return moment, e.fail(expected, x.text+", "+text.Quote(v.text)+",")
			}
			v.date = moment
		}
		return v.date, true
	}
}
