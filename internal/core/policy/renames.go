package policy

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
)

// renameDecl is an item of the policy's renames.
type renameDecl struct{ relation, to word }

func (p *parser) rename(node *yaml.Node) renameDecl {
	decl := renameDecl{relation: p.missing(node), to: p.missing(node)}
	p.readKeys(node, "a rename", keys{"relation": p.into(&decl.relation), "to": p.into(&decl.to)})
	return decl
}

// Renames returns those that the files declare, each with the name at the end of its chain. The files
// do not say which of them have been carried out; RenameHistory does.
func (p *Policy) Renames() tuple.Renames { return p.renames }

func (c *compiler) declareRenames() {
	var steps tuple.Renames
	var decls []renameDecl
	for _, decl := range c.doc.renames {
		if step, ok := c.checkOldName(decl); ok {
			steps = append(steps, step)
			decls = append(decls, decl)
		}
	}
	for i, rename := range steps {
		// A chain has at most as many links as there are steps, and this bound also ends a loop.
		for range steps {
			rename.To = steps.Relation(rename.Type, rename.To)
		}
		if c.checkNewName(rename, decls[i].to.at) {
			c.policy.renames = append(c.policy.renames, rename)
			c.readOldDefaultFields(rename)
		}
	}
}

// checkOldName returns the rename that an item declares, or reports what is wrong with its relation.
func (c *compiler) checkOldName(decl renameDecl) (rename tuple.Rename, ok bool) {
	at := decl.relation.at
	typeName, from, _ := strings.Cut(decl.relation.text, "#")
	rename = tuple.Rename{Type: typeName, From: from, To: decl.to.text}
	t := c.policy.types[typeName]
	switch {
	case typeName == "" || !spiceDBName.MatchString(from):
		c.errorf(at, `a rename needs the old relation with its type, as in relation: "document#reader"`)
	case !spiceDBName.MatchString(rename.To):
		c.errorf(decl.to.at, "a rename needs the relation's new name without its type, as in to: viewer")
	case t == nil:
		c.unknownType(word{text: typeName, at: at})
	case t.Kind != Resource || c.policy.HasConvention() && isManaged(from):
		c.errorf(at, "roles and bindings manage %s, so it cannot be renamed", rename.Old())
	case t.hasMember(from):
		c.errorf(at, "%s is renamed, but the policy still has it; remove the one or the other "+
			"(to swap two names, go through a third, with one policy apply for each step)", rename.Old())
	default:
		return rename, c.declareOnce("rename of "+rename.Old(), at)
	}
	return rename, false
}

func (c *compiler) checkNewName(rename tuple.Rename, at place) bool {
	t := c.policy.types[rename.Type]
	relation := t.Relation(rename.To)
	switch {
	case t.Permission(rename.To) != nil:
		c.errorf(at, "%s is a permission, and only a relation can take the tuples of %s", rename.New(), rename.Old())
	case relation == nil:
		c.unknown("relation", word{text: rename.To, at: at}, " on "+t.Name, t.relationNames())
	case relation.Managed:
		c.errorf(at, "roles and bindings manage %s, so nothing can be renamed to it", rename.New())
	default:
		return true
	}
	return false
}

// readOldDefaultFields lets a relation read the fields that its old name implied. A deployment knows
// the old fields from its RenameHistory, but translate and the policy's tests have only the files.
func (c *compiler) readOldDefaultFields(rename tuple.Rename) {
	t := c.policy.types[rename.Type]
	if t.fields == nil || len(c.typeDecls[t.Name].fieldsOf(rename.To)) > 0 {
		return
	}
	relation := t.Relation(rename.To)
	t.addDefaultFields(rename.From, relation)
	for _, target := range relation.Targets {
		t.addDefaultFields(rename.From+target.Type, relation)
	}
}

// fieldsOf returns the folded names of the event fields that set a relation, sorted.
func (p *Policy) fieldsOf(typeName, relation string) []string {
	t := p.Type(typeName)
	if t == nil {
		return nil
	}
	var fields []string
	for field, set := range t.fields {
		if set.Name == relation {
			fields = append(fields, field)
		}
	}
	slices.Sort(fields)
	return fields
}

// keepReading gives a relation more fields, where no other has them.
func (t *Type) keepReading(fields []string, relation *Relation) {
	for _, field := range fields {
		if key := text.Fold(field); t.fields[key] == nil {
			t.fields[key] = relation
		}
	}
}

// taggedEntry is an entry of a mapping, with what its tag is made from.
type taggedEntry struct {
	mapping *mappingDecl
	entry   entryDecl
}

// RenamedTag returns the tag of the entry that now gives a row's tuple, given the tag and the tuple
// from before some renames. If the entry has changed in more than those names, the old tag stays.
func (p *Policy) RenamedTag(tag string, old tuple.Tuple, renames tuple.Renames) string {
	renamed := renames.Tuple(old)
	for _, tagged := range p.taggedEntries {
		now := tagged.entry
		if now.relation.text != renamed.Relation || now.subjectType().Relation != renamed.SubjectRelation {
			continue
		}
		before := now
		before.relation.text = old.Relation
		before.subject.text = old.SubjectType("").Form().String()
		if entryTag(*tagged.mapping, before) == tag {
			return entryTag(*tagged.mapping, now)
		}
	}
	return tag
}

// keepTaggedEntries keeps what RenamedTag needs of the mappings of tables.
func (c *compiler) keepTaggedEntries() {
	for _, decl := range c.doc.mappings {
		for _, entry := range decl.entries {
			if entry.operation == mapping.Give {
				c.policy.taggedEntries = append(c.policy.taggedEntries, taggedEntry{mapping: &decl, entry: entry})
			}
		}
	}
}
