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
	types      []typeDecl
	unions     []unionDecl
	actions    []word
	bindings   []bindingDecl
	specifiers []specifierDecl
	ignored    []word
	rbac       *rbacDecl
	expiring   bool
	// convention lists the keys that only resourceTypes policies have, and schema holds the .zed files of the others.
	convention []word
	schema     source.Files
	escaped    []word
	mappings   []mappingDecl
	tests      []testDecl
	// partial says that a file was unreadable, so unknown names may be declared there.
	partial bool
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
		"resourceTypes":    each(&p.doc.types, p.resourceType),
		"unions":           each(&p.doc.unions, p.union),
		"actions":          each(&p.doc.actions, p.name),
		"actionBindings":   each(&p.doc.bindings, p.actionBinding),
		"specifiers":       each(&p.doc.specifiers, p.specifier),
		"rbac":             p.rbac,
		"expiringBindings": func(n *yaml.Node) { p.doc.expiring = p.boolean(n) || p.doc.expiring },
		"events": func(n *yaml.Node) {
			p.mapping(n, "events", keys{"ignorePrefixes": each(&p.doc.ignored, p.word)})
		},
	}
	for key, read := range readers {
		readers[key] = func(n *yaml.Node) {
			p.doc.convention = append(p.doc.convention, word{key, p.at(n)})
			read(n)
		}
	}
	readers["escapeIds"], readers["mappings"], readers["tests"] = each(&p.doc.escaped, p.word), each(&p.doc.mappings, p.mappingDecl), each(&p.doc.tests, p.test)
	p.mapping(node, "a policy document", readers)
}

func (p *parser) resourceType(node *yaml.Node) typeDecl {
	t := typeDecl{prefix: word{at: p.at(node)}, inheritAll: true}
	t.name = p.named(node, "a resource type", keys{
		"idPrefix":      p.into(&t.prefix),
		"relationships": each(&t.relations, p.relationship),
		"attributes":    each(&t.attributes, p.name),
		"roleBindingV2": func(n *yaml.Node) { p.inheritance(n, &t) },
		"updates": func(n *yaml.Node) {
			t.replaceOnUpdate = strings.EqualFold(n.Value, "replace")
			if !t.replaceOnUpdate && !strings.EqualFold(n.Value, "merge") {
				p.errorf(p.at(n), "updates must be merge or replace, not %s", text.Quote(n.Value))
			}
		},
	})
	return t
}

func (p *parser) inheritance(node *yaml.Node, t *typeDecl) {
	stated := false
	p.mapping(node, "roleBindingV2", keys{
		"inheritPermissionsFrom": each(&t.inheritFrom, p.name),
		"inheritAllActions":      func(n *yaml.Node) { t.inheritAll, stated = p.boolean(n), true },
	})
	if !stated && len(t.inheritFrom) > 0 {
		p.warnf(p.at(node), "inheritAllActions is not set: relsync inherits every action, but permissions-api 0.7 inherits none; set it to true or false")
	}
}

func (p *parser) relationship(node *yaml.Node) relationDecl {
	r := relationDecl{name: word{at: p.at(node)}}
	p.mapping(node, "a relationship", keys{
		"relation":        p.into(&r.name),
		"targetTypes":     each(&r.targets, p.target),
		"targetTypeNames": each(&r.targets, p.target),
		"fields":          each(&r.fields, p.word),
	})
	return r
}

func (p *parser) target(node *yaml.Node) (t targetDecl) {
	t.name = p.named(node, "a target type", keys{
		"subjectRelation": p.into(&t.relation),
		"subjectIdentifier": func(n *yaml.Node) {
			id := p.word(n)
			if t.wildcard = id.text == names.Any; !t.wildcard && id.text != "" {
				p.errorf(id.at, `subjectIdentifier can only be "*"`)
			}
		},
	})
	return t
}

func (p *parser) union(node *yaml.Node) (u unionDecl) {
	u.name = p.named(node, "a union", keys{
		"resourceTypes":     each(&u.members, p.target),
		"resourceTypeNames": each(&u.members, p.target),
	})
	return u
}

func (p *parser) actionBinding(node *yaml.Node) bindingDecl {
	b := bindingDecl{action: word{at: p.at(node)}, typeName: word{at: p.at(node)}}
	var conditions []conditionDecl
	errorsBefore := p.errors
	p.mapping(node, "an action binding", keys{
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
	p.mapping(node, "a condition set", keys{"conditions": each(&set, p.condition)})
	if len(set) == 0 {
		p.errorf(p.at(node), "a condition set needs at least one condition")
	}
	return set
}

func (p *parser) condition(node *yaml.Node) conditionDecl {
	c := conditionDecl{at: p.at(node), relation: word{at: p.at(node)}}
	clauses, errorsBefore := 0, p.errors
	clause := func(kind conditionKind, what string, readers keys) func(*yaml.Node) {
		return func(n *yaml.Node) {
			clauses++
			c.kind = kind
			p.mapping(n, what, readers)
		}
	}
	p.mapping(node, "a condition", keys{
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
	resource := func(t *typeDecl, what string) func(*yaml.Node) {
		return func(n *yaml.Node) { t.name = p.named(n, what, keys{"idPrefix": p.into(&t.prefix)}) }
	}
	p.mapping(node, "rbac", keys{
		"roleResource":        resource(&r.role, "roleResource"),
		"roleBindingResource": resource(&r.binding, "roleBindingResource"),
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

func (p *parser) specifier(node *yaml.Node) specifierDecl {
	s := specifierDecl{key: word{at: p.at(node)}}
	p.mapping(node, "a specifier", keys{
		"key": p.into(&s.key),
		"values": each(&s.values, func(n *yaml.Node) (v valueDecl) {
			v.name = p.named(n, "a specifier value", keys{"parent": p.into(&v.parent)})
			return v
		}),
	})
	return s
}
