package policy

import (
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
)

// document is every YAML document of a policy, merged but not yet checked.
type document struct {
	// These are for a policy with resourceTypes.
	types            []typeDecl
	unions           []unionDecl
	actions          []word
	bindings         []bindingDecl
	specifiers       []specifierDecl
	ignored          []word
	rbac             *rbacDecl
	expiringBindings bool
	// resourceTypeKeys lists the keys from which the fields above were read.
	resourceTypeKeys []word

	// These are for a policy with a .zed schema.
	schema  source.Files
	escaped []word

	renames  []renameDecl
	mappings []mappingDecl
	tests    []testDecl
	// incomplete says that a file was unreadable, so a name that seems unknown may be declared there.
	incomplete bool
}

type typeDecl struct {
	name, prefix    word
	relations       []relationDecl
	attributes      []word
	replaceOnUpdate bool
	inheritFrom     []word
	inheritAll      bool
}

type relationDecl struct {
	name    word
	targets []targetDecl
	fields  []word
}

type targetDecl struct {
	name, relation word
	wildcard       bool
}

type unionDecl struct {
	name    word
	members []targetDecl
}

// bindingDecl is an action binding, which defines a permission. It is not a role binding.
type bindingDecl struct {
	action, typeName word
	allOf            [][]conditionDecl
}

type conditionKind int

const (
	invalidCondition conditionKind = iota
	roleBindingV1
	roleBindingV2
	relationshipAction
)

type conditionDecl struct {
	kind             conditionKind
	at               place
	relation, action word
}

type rbacDecl struct {
	at                                    place
	role, binding                         typeDecl
	roleSubjects, owners, bindingSubjects []targetDecl
}

type specifierDecl struct {
	key    word
	values []valueDecl
}

type valueDecl struct{ name, parent word }

func (p *parser) document(node *yaml.Node) {
	readers := keys{
		"escapeIds": each(&p.doc.escaped, p.word),
		"mappings":  each(&p.doc.mappings, p.mappingDecl),
		"renames":   each(&p.doc.renames, p.rename),
		"tests":     each(&p.doc.tests, p.test),
	}
	for key, read := range p.resourceTypeReaders() {
		readers[key] = func(value *yaml.Node) {
			p.doc.resourceTypeKeys = append(p.doc.resourceTypeKeys, word{text: key, at: p.at(value)})
			read(value)
		}
	}
	p.readKeys(node, "a policy document", readers)
}

// resourceTypeReaders returns the keys that only a policy with resourceTypes may have.
func (p *parser) resourceTypeReaders() keys {
	return keys{
		"resourceTypes":    each(&p.doc.types, p.resourceType),
		"unions":           each(&p.doc.unions, p.union),
		"actions":          each(&p.doc.actions, p.name),
		"actionBindings":   each(&p.doc.bindings, p.actionBinding),
		"specifiers":       each(&p.doc.specifiers, p.specifier),
		"rbac":             p.rbac,
		"expiringBindings": p.expiringBindings,
		"events":           p.events,
	}
}

// expiringBindings lets any document turn expiry on, and none turn it off again.
func (p *parser) expiringBindings(node *yaml.Node) {
	if p.boolean(node) {
		p.doc.expiringBindings = true
	}
}

func (p *parser) events(node *yaml.Node) {
	p.readKeys(node, "events", keys{"ignorePrefixes": each(&p.doc.ignored, p.word)})
}

func (p *parser) resourceType(node *yaml.Node) typeDecl {
	t := typeDecl{prefix: p.missing(node), inheritAll: true}
	t.name = p.named(node, "a resource type", keys{
		"idPrefix":      p.into(&t.prefix),
		"relationships": each(&t.relations, p.relationship),
		"attributes":    each(&t.attributes, p.name),
		"roleBindingV2": func(value *yaml.Node) { p.inheritance(value, &t) },
		"updates":       func(value *yaml.Node) { p.updates(value, &t) },
	})
	return t
}

func (p *parser) updates(node *yaml.Node, t *typeDecl) {
	t.replaceOnUpdate = strings.EqualFold(node.Value, "replace")
	if !t.replaceOnUpdate && !strings.EqualFold(node.Value, "merge") {
		p.errorf(p.at(node), "updates must be merge or replace, not %s", text.Quote(node.Value))
	}
}

func (p *parser) inheritance(node *yaml.Node, t *typeDecl) {
	stated := false
	p.readKeys(node, "roleBindingV2", keys{
		"inheritPermissionsFrom": each(&t.inheritFrom, p.name),
		"inheritAllActions": func(value *yaml.Node) {
			t.inheritAll = p.boolean(value)
			stated = true
		},
	})
	if !stated && len(t.inheritFrom) > 0 {
		p.warnf(p.at(node), "inheritAllActions is not set: relsync inherits every action, "+
			"but permissions-api 0.7 inherits none; set it to true or false")
	}
}

func (p *parser) relationship(node *yaml.Node) relationDecl {
	r := relationDecl{name: p.missing(node)}
	p.readKeys(node, "a relationship", keys{
		"relation":        p.into(&r.name),
		"targetTypes":     each(&r.targets, p.target),
		"targetTypeNames": each(&r.targets, p.target),
		"fields":          each(&r.fields, p.word),
	})
	return r
}

func (p *parser) target(node *yaml.Node) targetDecl {
	var target targetDecl
	target.name = p.named(node, "a target type", keys{
		"subjectRelation":   p.into(&target.relation),
		"subjectIdentifier": func(value *yaml.Node) { target.wildcard = p.wildcard(value) },
	})
	return target
}

// wildcard reads a subjectIdentifier, which is "*" or empty.
func (p *parser) wildcard(node *yaml.Node) bool {
	id := p.word(node)
	if id.text != names.Any && id.text != "" {
		p.errorf(id.at, `subjectIdentifier can only be "*"`)
	}
	return id.text == names.Any
}

func (p *parser) union(node *yaml.Node) (u unionDecl) {
	u.name = p.named(node, "a union", keys{
		"resourceTypes":     each(&u.members, p.target),
		"resourceTypeNames": each(&u.members, p.target),
	})
	return u
}

func (p *parser) actionBinding(node *yaml.Node) bindingDecl {
	b := bindingDecl{action: p.missing(node), typeName: p.missing(node)}
	var conditions []conditionDecl
	errorsBefore := p.errors
	p.readKeys(node, "an action binding", keys{
		"actionName":    p.into(&b.action),
		"typeName":      p.into(&b.typeName),
		"conditions":    each(&conditions, p.condition),
		"conditionSets": each(&b.allOf, p.conditionSet),
	})
	switch {
	case len(conditions) > 0 && len(b.allOf) > 0:
		p.errorf(p.at(node), "an action binding takes conditions or conditionSets, not both")
	case len(conditions) > 0:
		b.allOf = [][]conditionDecl{conditions}
	case len(b.allOf) == 0 && p.errors == errorsBefore:
		p.errorf(p.at(node), "an action binding needs at least one condition")
	}
	return b
}

func (p *parser) conditionSet(node *yaml.Node) (set []conditionDecl) {
	p.readKeys(node, "a condition set", keys{"conditions": each(&set, p.condition)})
	if len(set) == 0 {
		p.errorf(p.at(node), "a condition set needs at least one condition")
	}
	return set
}

func (p *parser) condition(node *yaml.Node) conditionDecl {
	c := conditionDecl{at: p.at(node), relation: p.missing(node)}
	errorsBefore := p.errors
	clauses := 0
	clause := func(kind conditionKind, what string, readers keys) reader {
		return func(value *yaml.Node) {
			clauses++
			c.kind = kind
			p.readKeys(value, what, readers)
		}
	}
	p.readKeys(node, "a condition", keys{
		"roleBinding":   clause(roleBindingV1, "roleBinding", nil),
		"roleBindingV2": clause(roleBindingV2, "roleBindingV2", nil),
		"relationshipAction": clause(relationshipAction, "relationshipAction", keys{
			"relation":   p.into(&c.relation),
			"actionName": p.into(&c.action),
		}),
	})
	if clauses != 1 && p.errors == errorsBefore {
		p.errorf(c.at, "a condition needs exactly one of roleBinding, roleBindingV2 and relationshipAction")
	}
	if p.errors > errorsBefore {
		c.kind = invalidCondition
	}
	return c
}

func (p *parser) rbac(node *yaml.Node) {
	if isNull(node) {
		return
	}
	r := &rbacDecl{at: p.at(node)}
	p.readKeys(node, "rbac", keys{
		"roleResource":        p.intoRBACType(&r.role, "roleResource"),
		"roleBindingResource": p.intoRBACType(&r.binding, "roleBindingResource"),
		"roleSubjectTypes":    each(&r.roleSubjects, p.target),
		"roleOwners":          each(&r.owners, p.target),
		"roleBindingSubjects": each(&r.bindingSubjects, p.target),
	})
	if p.doc.rbac != nil {
		p.errorf(r.at, "duplicate rbac: it is already declared at %s", p.doc.rbac.at)
		return
	}
	p.doc.rbac = r
}

// intoRBACType returns a reader for the name and the prefix of the role or binding type.
func (p *parser) intoRBACType(t *typeDecl, what string) reader {
	return func(node *yaml.Node) {
		t.name = p.named(node, what, keys{"idPrefix": p.into(&t.prefix)})
	}
}

func (p *parser) specifier(node *yaml.Node) specifierDecl {
	specifier := specifierDecl{key: p.missing(node)}
	p.readKeys(node, "a specifier", keys{
		"key":    p.into(&specifier.key),
		"values": each(&specifier.values, p.specifierValue),
	})
	return specifier
}

func (p *parser) specifierValue(node *yaml.Node) valueDecl {
	var value valueDecl
	value.name = p.named(node, "a specifier value", keys{"parent": p.into(&value.parent)})
	return value
}
