package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/text"
)

// mappingCompiler checks one mapping against the types.
type mappingCompiler struct {
	*compiler
	decl mappingDecl
}

func (c *compiler) declareMappings() {
	var all []*mapping.Mapping
	for _, decl := range c.doc.mappings {
		if decl.name.text == "" {
			c.errorf(decl.at, "the mapping has no name, which its dead letters need")
		} else {
			c.unique("mapping "+text.Quote(decl.name.text), decl.name.at)
		}
		all = append(all, mappingCompiler{c, decl}.compile())
	}
	if len(all) > 0 || c.doc.schema != nil {
		c.policy.mappings = mapping.New(all)
	}
	for i, m := range all {
		c.compareMappings(c.doc.mappings[i], m, all)
	}
}

// compareMappings holds the checks that need them all.
func (c *compiler) compareMappings(decl mappingDecl, m *mapping.Mapping, all []*mapping.Mapping) {
	if t := c.policy.types[m.Type]; t != nil && (m.Delete || m.OwnsResource) && c.policy.dialect.noteDelete(t) {
		if !slices.ContainsFunc(all, func(other *mapping.Mapping) bool {
			return other.Type == m.Type && (other.Creates != nil || other.OwnsResource)
		}) {
			c.warnf(decl.at, "a %s is deleted here and no mapping creates one, so an ID that is deleted can never be used again; see creates", m.Type)
		}
	}
	if m.Key == nil {
		return
	}
	spelling := func(m *mapping.Mapping) string {
		return strings.Trim(strings.Join(strings.Fields(m.Key.Source), ""), "[]")
	}
	for _, other := range all[:slices.Index(all, m)] {
		if other.Key != nil && spelling(other) != spelling(m) && overlap(m.Match[mapping.OnTable], other.Match[mapping.OnTable]) {
			c.errorf(decl.key.at, "mapping %s has the key %s for the same table, and a table has one key", text.Quote(other.Name), other.Key.Source)
		}
	}
}

func overlap(patterns, others []string) bool {
	return slices.ContainsFunc(patterns, func(a string) bool {
		return slices.ContainsFunc(others, func(b string) bool { return text.Matches(a, b) || text.Matches(b, a) })
	})
}

func (c mappingCompiler) compile() *mapping.Mapping {
	d := c.decl
	m := &mapping.Mapping{
		Name: d.name.text, Match: d.match, Type: d.typeName.text, Delete: d.delete, Ignore: d.ignore, OwnsResource: d.owns,
		When: c.expression(d.when, "when", expression.Condition), Creates: c.expression(d.creates, "creates", expression.Condition),
		Each: c.whole(d.each, "each", expression.List), Key: c.whole(d.key, "key", expression.Anything),
		EventID: c.whole(d.eventID, "eventId", expression.ID), Sequence: c.whole(d.sequence, "sequence", expression.ID),
	}
	c.checkKeys()
	if d.change.given() {
		c.change(m)
		return m
	}
	m.ID, m.Fields = c.expression(d.id, "resource.id", expression.ID), c.values(d.attributes, "attributes.")
	t := c.policy.types[m.Type]
	switch {
	case !d.resource.given():
	case t == nil:
		c.unknownType(d.typeName)
	case t.Kind != Resource:
		c.errorf(d.typeName.at, "a %s is made from fields, so use change in place of resource", t.Name)
	default:
		for _, field := range m.Fields {
			if text.Index(t.Attributes, field.Name) < 0 {
				t.Attributes = append(t.Attributes, field.Name)
			}
		}
	}
	numbers := map[mapping.Operation]int{}
	for _, entry := range d.entries {
		m.Entries = append(m.Entries, c.entry(t, entry, fmt.Sprintf("%s[%d].", entry.operation, numbers[entry.operation])))
		numbers[entry.operation]++
	}
	return m
}

// checkKeys reports keys that do not go together.
func (c mappingCompiler) checkKeys() {
	d := c.decl
	gives := slices.ContainsFunc(d.entries, func(e entryDecl) bool { return e.operation == mapping.Give })
	edits := slices.ContainsFunc(d.entries, func(e entryDecl) bool { return e.operation != mapping.Give })
	says := gives || edits || d.delete || d.owns || d.creates.at.given() || d.attributes != nil
	for _, rule := range []struct {
		broken  bool
		message string
	}{
		{d.ignore && (says || d.resource.given() || d.change.given()), "a mapping with ignore takes only name, match and when"},
		{d.ignore, ""},
		{d.change.given() && !c.policy.HasConvention(), "change is for a policy with resourceTypes; with a .zed schema, use resource"},
		{d.change.given() && (says || d.resource.given() || d.key.at.given()), "change stands in place of resource and all that is said of it"},
		{d.change.given() && (!d.verb.at.given() || !d.id.at.given()), "change needs a verb and an id"},
		{d.change.given(), ""},
		{!d.id.at.given(), "the mapping needs a resource with a type and an id, or ignore: true"},
		{!says, "the mapping does nothing: give it set, add, remove, gives, delete, creates or attributes"},
		{(gives || d.owns) && !d.key.at.given(), "a mapping of rows needs a key, such as row.id"},
		{d.key.at.given() && d.match[mapping.OnTable] == nil, "a mapping of rows needs a table to match"},
		{d.key.at.given() && (edits || d.delete || d.creates.at.given() || d.eventID.at.given() || d.sequence.at.given()),
			"a mapping of rows takes gives and ownsResource, and not set, add, remove, delete, creates, eventId or sequence"},
		{d.key.at.given() && d.attributes != nil && !d.owns, "a row can give attributes only with ownsResource, because nothing else ends them"},
		{d.owns && d.each.at.given(), "a row owns one resource, so put each in a mapping of its own"},
		{d.delete && (edits || d.attributes != nil || d.creates.at.given()), "delete ends everything, so it takes no set, add, remove, creates or attributes"},
	} {
		if rule.broken {
			if rule.message != "" {
				c.errorf(d.at, "%s", rule.message)
			}
			return
		}
	}
}

func (c mappingCompiler) change(m *mapping.Mapping) {
	verbs, verb := []string{"create", "update", "delete", "add", "remove"}, c.decl.verb
	if slices.ContainsFunc(verbs, func(v string) bool {
		return strings.HasPrefix(strings.ToLower(verb.text), v) && len(verb.text) <= len(v)+2
	}) {
		verb.text = strconv.Quote(verb.text)
	} else if verb.at.given() && !strings.ContainsAny(verb.text, `.'"[`) && verb.text != expression.Item {
		c.errorf(verb.at, "unknown verb %s%s", text.Quote(verb.text), cmp.Or(c.hint(verb.text, verbs), "; the verbs are "+strings.Join(verbs, ", ")))
		verb = code{}
	}
	m.Verb, m.ID, m.Fields = c.expression(verb, "change.verb", expression.ID), c.expression(c.decl.id, "change.id", expression.ID), c.values(c.decl.fields, "change.fields.")
}

func (c mappingCompiler) values(decls []fieldDecl, under string) (fields []mapping.Field) {
	for _, decl := range decls {
		if decl.name.text == "" || slices.ContainsFunc(fields, func(f mapping.Field) bool { return text.Fold(f.Name) == text.Fold(decl.name.text) }) {
			c.errorf(decl.name.at, "the name %s is empty or appears twice", text.Quote(decl.name.text))
		}
		fields = append(fields, mapping.Field{Name: decl.name.text, Value: c.expression(decl.value, under+decl.name.text, expression.Anything)})
	}
	return fields
}

// whole is expression for a key that is about the whole message.
func (c mappingCompiler) whole(source code, name string, shape expression.Shape) *expression.Expression {
	c.decl.each = code{}
	return c.expression(source, name, shape)
}

func (c mappingCompiler) expression(source code, name string, shape expression.Shape) *expression.Expression {
	if !source.at.given() {
		return nil
	} else if source.text == "" {
		c.errorf(source.at, "%s has no expression", name)
		return nil
	}
	e, mistakes := expression.Compile(source.text, name, shape)
	for _, mistake := range mistakes {
		at := source.at
		if source.exact && mistake.Line == 1 {
			at.column += mistake.Column
		}
		c.errorf(at, "%s: %s%s", name, mistake.Message, oddSpaceIn(source.text))
	}
	if e.Reads(expression.Item) && !c.decl.each.at.given() {
		c.errorf(source.at, "%s: there is no item here; it is one element of the mapping's each", name)
	}
	if e.Reads(expression.Row) && !c.decl.key.at.given() && c.decl.match[mapping.OnTable] == nil {
		c.errorf(source.at, "%s: there is no row here; match a table", name)
	}
	return e
}
