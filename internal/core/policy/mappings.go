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
	"github.com/relsync/relsync/internal/core/wire"
)

// declareMappings compiles each mapping, and then makes the checks that need them all.
func (c *compiler) declareMappings() {
	var all []*mapping.Mapping
	for _, decl := range c.doc.mappings {
		if decl.name.text == "" {
			c.errorf(decl.at, "the mapping has no name, which its dead letters need")
		} else {
			c.declareOnce("mapping "+text.Quote(decl.name.text), decl.name.at)
		}
		compiled := mappingCompiler{compiler: c, decl: decl}.compile()
		all = append(all, compiled)
	}
	// With no convention to fall back on, every message goes to the mappings, even if there are none.
	if len(all) > 0 || !c.policy.HasConvention() {
		c.policy.mappings = mapping.New(all)
	}
	for i, m := range all {
		decl := c.doc.mappings[i]
		c.declareDelete(decl, m, all)
		c.checkTableKey(decl, m, all[:i])
	}
}

// declareDelete tells the dialect if a mapping deletes its type. If that makes the type deletable,
// some mapping should create it too.
func (c *compiler) declareDelete(decl mappingDecl, m *mapping.Mapping, all []*mapping.Mapping) {
	t := c.policy.types[m.Type]
	deletes := m.Delete || m.OwnsResource
	if t == nil || !deletes {
		return
	}
	becameDeletable := c.policy.dialect.noteDelete(t)
	createsIt := func(other *mapping.Mapping) bool {
		return other.Type == m.Type && (other.Creates != nil || other.OwnsResource)
	}
	if becameDeletable && !slices.ContainsFunc(all, createsIt) {
		c.warnf(decl.at,
			"a %s is deleted here and no mapping creates one, so an ID that is deleted can never be used again; see creates", m.Type)
	}
}

// checkTableKey reports each earlier mapping that has another key for the same table.
func (c *compiler) checkTableKey(decl mappingDecl, m *mapping.Mapping, earlier []*mapping.Mapping) {
	if m.Key == nil {
		return
	}
	for _, other := range earlier {
		if other.Key == nil || normalizedKey(other) == normalizedKey(m) {
			continue
		}
		if patternsOverlap(m.Match[mapping.OnTable], other.Match[mapping.OnTable]) {
			c.errorf(decl.key.at, "mapping %s has the key %s for the same table, and a table has one key",
				text.Quote(other.Name), other.Key.Source)
		}
	}
}

// normalizedKey drops spaces and outer brackets, so that row.id and [row.id] are the same key.
func normalizedKey(m *mapping.Mapping) string {
	withoutSpaces := strings.Join(strings.Fields(m.Key.Source), "")
	return strings.Trim(withoutSpaces, "[]")
}

func patternsOverlap(patterns, others []string) bool {
	for _, pattern := range patterns {
		for _, other := range others {
			if text.Matches(pattern, other) || text.Matches(other, pattern) {
				return true
			}
		}
	}
	return false
}

// mappingCompiler compiles one mapping, and checks it against the types.
type mappingCompiler struct {
	*compiler
	decl mappingDecl
}

func (c mappingCompiler) compile() *mapping.Mapping {
	decl := c.decl
	m := &mapping.Mapping{
		Name:         decl.name.text,
		Match:        decl.match,
		Type:         decl.typeName.text,
		Delete:       decl.delete,
		Ignore:       decl.ignore,
		OwnsResource: decl.ownsResource,
		When:         c.expression(decl.when, "when", expression.Condition),
		Creates:      c.expression(decl.creates, "creates", expression.Condition),
		Each:         c.messageExpression(decl.each, "each", expression.List),
		Key:          c.messageExpression(decl.key, "key", expression.Anything),
		EventID:      c.messageExpression(decl.eventID, "eventId", expression.ID),
		Sequence:     c.messageExpression(decl.sequence, "sequence", expression.ID),
	}
	if problem := c.problemWithKeys(); problem != "" {
		c.errorf(decl.at, "%s", problem)
	}
	if decl.change.given() {
		c.change(m)
	} else {
		c.resource(m)
	}
	return m
}

// resource compiles what a mapping says about its resource.
func (c mappingCompiler) resource(m *mapping.Mapping) {
	m.ID = c.expression(c.decl.id, "resource.id", expression.ID)
	m.Fields = c.fields(c.decl.attributes, "attributes.")
	t := c.policy.types[m.Type]
	if c.decl.resource.given() {
		c.checkResourceType(t, m.Fields)
	}
	counts := map[mapping.Operation]int{}
	for _, decl := range c.decl.entries {
		path := fmt.Sprintf("%s[%d].", decl.operation, counts[decl.operation])
		counts[decl.operation]++
		m.Entries = append(m.Entries, c.entry(t, decl, path))
	}
}

// checkResourceType reports a type that a mapping cannot name. Any other gains the mapping's attributes.
func (c mappingCompiler) checkResourceType(t *Type, attributes []mapping.Field) {
	switch {
	case t == nil:
		c.unknownType(c.decl.typeName)
	case t.Kind != Resource:
		c.errorf(c.decl.typeName.at, "a %s is made from fields, so use change in place of resource", t.Name)
	default:
		for _, attribute := range attributes {
			if text.Index(t.Attributes, attribute.Name) < 0 {
				t.Attributes = append(t.Attributes, attribute.Name)
			}
		}
	}
}

// change compiles a mapping that makes a conventional event of the message.
func (c mappingCompiler) change(m *mapping.Mapping) {
	m.Verb = c.verb(c.decl.verb)
	m.ID = c.expression(c.decl.id, "change.id", expression.ID)
	m.Fields = c.fields(c.decl.fields, "change.fields.")
}

// verb compiles a change's verb, which is either a bare word, such as delete, or an expression.
func (c mappingCompiler) verb(source code) *expression.Expression {
	_, isVerb := wire.ParseVerb(source.text)
	isExpression := strings.ContainsAny(source.text, `.'"[`) || source.text == expression.Item
	switch {
	case isVerb || isNearVerb(source.text):
		source.text = strconv.Quote(source.text)
	case source.given() && !isExpression:
		c.unknownVerb(source.word)
		return nil
	}
	return c.expression(source, "change.verb", expression.ID)
}

// isNearVerb reports whether a word is a verb with at most two more bytes, as "deletes" is. No event
// can have such a verb, but a policy with one has to stay valid: the log may hold it, and a rebuild
// compiles every policy in the log.
func isNearVerb(written string) bool {
	lower := strings.ToLower(written)
	return slices.ContainsFunc(wire.Verbs(), func(verb wire.Verb) bool {
		return strings.HasPrefix(lower, string(verb)) && len(written) <= len(verb)+2
	})
}

func (c mappingCompiler) unknownVerb(written word) {
	var verbs []string
	for _, verb := range wire.Verbs() {
		verbs = append(verbs, string(verb))
	}
	advice := cmp.Or(c.hint(written.text, verbs), "; the verbs are "+strings.Join(verbs, ", "))
	c.errorf(written.at, "unknown verb %s%s", text.Quote(written.text), advice)
}

// fields compiles a resource's attributes or a change's fields. The path starts the name of each expression.
func (c mappingCompiler) fields(decls []fieldDecl, path string) []mapping.Field {
	var fields []mapping.Field
	seen := map[string]bool{}
	for _, decl := range decls {
		name := decl.name.text
		key := text.Fold(name)
		if name == "" || seen[key] {
			c.errorf(decl.name.at, "the name %s is empty or appears twice", text.Quote(name))
		}
		seen[key] = true
		value := c.expression(decl.value, path+name, expression.Anything)
		fields = append(fields, mapping.Field{Name: name, Value: value})
	}
	return fields
}

// messageExpression compiles an expression that is evaluated once for the message, so it cannot read an item.
func (c mappingCompiler) messageExpression(source code, name string, shape expression.Shape) *expression.Expression {
	withoutEach := c
	withoutEach.decl.each = code{}
	return withoutEach.expression(source, name, shape)
}

// expression compiles some CEL, and checks that the mapping has the variables that it reads.
// It returns nil for a key that was left out.
func (c mappingCompiler) expression(source code, name string, shape expression.Shape) *expression.Expression {
	if !source.given() {
		return nil
	}
	if source.text == "" {
		c.errorf(source.at, "%s has no expression", name)
		return nil
	}
	compiled, mistakes := expression.Compile(source.text, name, shape)
	for _, mistake := range mistakes {
		at := source.at
		if source.isInline && mistake.Line == 1 {
			at.column += mistake.Column
		}
		c.errorf(at, "%s: %s%s", name, mistake.Message, oddSpaceHint(source.text))
	}
	if compiled.Reads(expression.Item) && !c.decl.each.given() {
		c.errorf(source.at, "%s: there is no item here; it is one element of the mapping's each", name)
	}
	if compiled.Reads(expression.Row) && !c.decl.key.given() && !c.decl.matchesTable() {
		c.errorf(source.at, "%s: there is no row here; match a table", name)
	}
	return compiled
}
