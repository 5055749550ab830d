package policy

import (
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/zed"
)

// declareSchema takes the types from .zed files.
func (c *compiler) declareSchema() dialect {
	for _, key := range c.doc.resourceTypeKeys {
		c.errorf(key.at, "%s is for a policy with resourceTypes, and this one has a .zed schema", key.text)
	}
	schema := c.compileSchema()
	if schema == nil {
		// The policy is invalid. This dialect needs no schema, so the mappings can still be checked.
		c.doc.incomplete = true
		return prefixedDialect{policy: c.policy}
	}
	for _, definition := range schema.Definitions {
		c.declareDefinition(definition)
	}
	for _, t := range c.policy.types {
		markSchemaParents(schema, t)
		c.markSchemaPrincipals(t)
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

// compileSchema returns nil if it has reported an error that leaves no schema to work with.
func (c *compiler) compileSchema() *zed.Schema {
	for _, file := range c.doc.schema {
		if at, found := findInvalidText(file.Shown(), file.Data); found {
			c.errorf(at, invalidTextMessage)
			return nil
		}
		if file.Error != "" {
			c.errorf(wholeFile(file.Shown()), "%s", file.Error)
			return nil
		}
	}
	schema, problems := zed.Compile(c.doc.schema)
	for _, problem := range problems {
		at := place{file: problem.File, line: problem.Line, column: problem.Column}
		if problem.OnlyIfNew {
			c.errorIfNewf(at, "%s", problem.Message)
		} else {
			c.errorf(at, "%s", problem.Message)
		}
	}
	if schema != nil {
		c.warnOfBanLists(schema)
	}
	return schema
}

// warnOfBanLists names each guess about a direction. If one is wrong, a revocation can pass for a grant.
func (c *compiler) warnOfBanLists(schema *zed.Schema) {
	for _, definition := range schema.Definitions {
		for _, member := range definition.Members {
			if member.IsTakenForBans() {
				c.warnf(wholeFile(c.doc.schema[0].Shown()), "permission %s#%s is subtracted, directly or through another, "+
					"so relsync takes its tuples for bans and keeps them when a user is deleted; "+
					"if callers also check it, write out what is subtracted: a - (b + c), not a - view",
					definition.Name, member.Name)
			}
		}
	}
}

func (c *compiler) declareDefinition(definition *zed.Definition) {
	switch {
	case definition.Name == names.Cursor:
		// A schema that was read back from SpiceDB has the cursor, which is no type of the policy.
	case strings.HasPrefix(definition.Name, names.Reserved):
		at := wholeFile(c.doc.schema[0].Shown())
		c.errorf(at, "invalid name %q: names that start with %s are reserved", definition.Name, names.Reserved)
	case definition.Caveat == nil:
		c.policy.types[definition.Name] = typeOfDefinition(definition)
	}
}

func typeOfDefinition(definition *zed.Definition) *Type {
	members := slices.Clone(definition.Members)
	slices.SortFunc(members, func(a, b *zed.Member) int { return strings.Compare(a.Name, b.Name) })
	t := &Type{Name: definition.Name}
	for _, member := range members {
		if member.Expression != nil {
			t.Permissions = append(t.Permissions, &Permission{Name: member.Name})
		} else {
			t.Relations = append(t.Relations, relationOfMember(member))
		}
	}
	return t
}

func relationOfMember(member *zed.Member) *Relation {
	relation := &Relation{Name: member.Name, subjects: member.Subjects, leftBy: map[string]bool{}}
	for _, subject := range member.Subjects {
		target := Target{Type: subject.Type, Relation: subject.Relation, Wildcard: subject.Wildcard}
		relation.Targets = appendNew(relation.Targets, target)
		// A deleted user stays banned.
		relation.leftBy[subject.Type] = member.Direction != zed.Narrows
		if subject.Relation != "" {
			relation.Traversed = true
		}
	}
	return relation
}

// markSchemaParents takes each relation that an arrow follows for a parent.
func markSchemaParents(schema *zed.Schema, t *Type) {
	for _, permission := range t.Permissions {
		expression := schema.Member(t.Name, permission.Name).Expression
		expression.Leaves(func(leaf *zed.Expression, _ bool) {
			relation := t.Relation(leaf.Relation)
			if relation != nil && leaf.Target != "" {
				relation.Parent = true
				relation.Traversed = true
			}
		})
	}
}

// markSchemaPrincipals takes a type for a principal if a relation names it neither as a parent nor as a set.
func (c *compiler) markSchemaPrincipals(t *Type) {
	for _, relation := range t.Relations {
		for _, target := range relation.Targets {
			subject := c.policy.types[target.Type]
			if subject != nil && !relation.Parent && target.Relation == "" {
				subject.Principal = true
			}
		}
	}
}
