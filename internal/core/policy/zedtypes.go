package policy

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/zed"
)

// declareSchema takes the types from .zed files.
func (c *compiler) declareSchema() dialect {
	for _, key := range c.doc.convention {
		c.errorf(key.at, "%s is for a policy with resourceTypes, and this one has a .zed schema", key.text)
	}
	schema := c.compileSchema()
	if schema == nil {
		// The policy is invalid. This dialect needs no schema, so the mappings can still be checked.
		c.doc.partial = true
		return prefixedDialect{policy: c.policy}
	}
	for _, d := range schema.Definitions {
		switch {
		case d.Name == names.Cursor:
		case strings.HasPrefix(d.Name, names.Reserved):
			c.errorf(place{file: c.doc.schema[0].Shown()}, "invalid name %q: names that start with %s are reserved", d.Name, names.Reserved)
		case d.Caveat == nil:
			c.policy.types[d.Name] = newType(d)
		}
	}
	for _, t := range c.policy.types {
		c.classifyOwn(schema, t)
	}
	escaped := map[string]bool{}
	for _, name := range c.doc.escaped {
		escaped[name.text] = true
		if c.policy.types[name.text] == nil {
			c.unknownType(name)
		}
	}
	return zedDialect{policy: c.policy, schema: schema, escaped: escaped}
}

func (c *compiler) compileSchema() *zed.Schema {
	for _, file := range c.doc.schema {
		if offset := text.InvalidAt(file.Data); offset >= 0 {
			line, column := text.Position(file.Data, offset)
			c.errorf(place{file.Shown(), line, column}, "the file is not UTF-8 or UTF-16; save it as UTF-8")
			return nil
		} else if file.Error != "" {
			c.errorf(place{file: file.Shown()}, "%s", file.Error)
			return nil
		}
	}
	schema, problems := zed.Compile(c.doc.schema)
	for _, p := range problems {
		c.errorf(place{p.File, p.Line, p.Column}, "%s", p.Message)
	}
	return schema
}

func newType(d *zed.Definition) *Type {
	t := &Type{Name: d.Name}
	for _, m := range slices.SortedFunc(slices.Values(d.Members), func(a, b *zed.Member) int { return strings.Compare(a.Name, b.Name) }) {
		if m.Expression != nil {
			t.Permissions = append(t.Permissions, &Permission{Name: m.Name})
			continue
		}
		relation := &Relation{Name: m.Name, subjects: m.Subjects, leaves: map[string]bool{}}
		for _, subject := range m.Subjects {
			relation.Targets = appendNew(relation.Targets, Target{subject.Type, subject.Relation, subject.Wildcard})
			// A deleted user stays banned.
			relation.leaves[subject.Type], relation.Traversed = m.Direction != zed.Narrows, relation.Traversed || subject.Relation != ""
		}
		t.Relations = append(t.Relations, relation)
	}
	return t
}

// classifyOwn takes a relation that an arrow follows for a parent, and whatever another relation names plainly for a principal.
func (c *compiler) classifyOwn(schema *zed.Schema, t *Type) {
	for _, permission := range t.Permissions {
		schema.Member(t.Name, permission.Name).Expression.Leaves(func(leaf *zed.Expression, _ bool) {
			if relation := t.Relation(leaf.Relation); relation != nil && leaf.Target != "" {
				relation.Parent, relation.Traversed = true, true
			}
		})
	}
	for _, relation := range t.Relations {
		for _, target := range relation.Targets {
			if subject := c.policy.types[target.Type]; subject != nil && !relation.Parent && target.Relation == "" {
				subject.Principal = true
			}
		}
	}
}
