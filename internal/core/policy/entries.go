package policy

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/core/tuple"
)

// entry compiles an entry and checks it against its resource's type, which is nil if that is
// unknown. The path, such as "add[0].", starts the name of each expression.
func (c mappingCompiler) entry(t *Type, decl entryDecl, path string) *mapping.Entry {
	entry := &mapping.Entry{
		Operation: decl.operation,
		Relation:  decl.relation.text,
		Subject:   decl.subjectType(),
		ID:        c.expression(decl.id, path+"id", expression.IDs),
		When:      c.expression(decl.when, path+"when", expression.Condition),
		Context:   c.expression(decl.context, path+"context", expression.Map),
		Expires:   c.expression(decl.expires, path+"expires", expression.Moment),
		Tag:       entryTag(c.decl, decl),
	}
	switch {
	case entry.Subject.Wildcard && decl.id.given():
		c.errorf(decl.id.at, "%s is everyone, so it takes no id; use when", decl.subject.text)
	case !entry.Subject.Wildcard && !decl.id.given():
		c.errorf(decl.at, "the entry needs an id")
	case decl.operation == mapping.Remove && anyGiven(decl.caveat, decl.context.word, decl.expires.word):
		c.errorf(decl.at, "a remove takes no caveat, context or expires: it ends the tuple whatever that has")
		return entry
	case decl.context.given() && !decl.caveat.given():
		c.errorf(decl.context.at, "a context needs a caveat")
	}
	if relation := c.settableRelation(t, decl.relation); relation != nil {
		c.resolveSubject(t, relation, entry, decl)
	}
	return entry
}

// subjectType reads a subject that is written as user, team#member or user:*.
func (d entryDecl) subjectType() tuple.SubjectType {
	rest, isWildcard := strings.CutSuffix(d.subject.text, ":*")
	typeName, relation, _ := strings.Cut(rest, "#")
	return tuple.SubjectType{Type: typeName, Relation: relation, Wildcard: isWildcard, Caveat: d.caveat.text}
}

// entryTag hashes all that decides which tuples an entry derives. The ledger stores tags, so what
// goes into one must not change.
func entryTag(m mappingDecl, entry entryDecl) string {
	hash := message.Hash(nil,
		m.typeName.text, m.when.text, m.id.text, m.each.text,
		entry.relation.text, entry.subject.text, entry.id.text, entry.when.text)
	return strconv.FormatUint(hash>>32, 36)
}

// settableRelation returns the relation that an entry names, or nil if the entry cannot be checked against it.
func (c mappingCompiler) settableRelation(t *Type, name word) *Relation {
	if t == nil {
		return nil
	}
	relation := t.Relation(name.text)
	switch {
	case t.Permission(name.text) != nil:
		c.errorf(name.at, "%s#%s is a permission, and only a relation has tuples; the relations are %s",
			t.Name, name.text, strings.Join(t.relationNames(), ", "))
	case relation == nil:
		c.unknown("relation", name, " on "+t.Name, t.relationNames())
	case relation.Managed:
		c.errorf(name.at, "roles and bindings manage %s#%s, so no mapping can set it", t.Name, name.text)
	case relation.subjects == nil:
		// The subjects were not listed because of an error, which has been reported.
	default:
		return relation
	}
	return nil
}

// resolveSubject checks that the relation allows the entry's subject, and gives the entry its caveat.
func (c mappingCompiler) resolveSubject(t *Type, relation *Relation, entry *mapping.Entry, decl entryDecl) {
	// A form is a subject type without its caveat and its expiry.
	var forms, ofSameForm []string
	for _, subject := range relation.subjects {
		forms = appendNew(forms, subject.Form().String())
		if subject.Form() == entry.Subject.Form() {
			ofSameForm = append(ofSameForm, subject.String())
		}
	}
	if len(ofSameForm) == 0 {
		advice := cmp.Or(c.hint(decl.subject.text, forms), "; it allows "+strings.Join(forms, ", "))
		c.errorf(decl.subject.at, "%s#%s does not allow the subject %s%s",
			t.Name, relation.Name, text.Quote(decl.subject.text), advice)
		return
	}
	if decl.caveat.given() {
		entry.Caveat = c.policy.dialect.caveat(c.compiler, decl.caveat)
		if entry.Caveat == nil {
			return
		}
	}
	written := entry.Subject
	written.Expires = decl.expires.given()
	if decl.operation != mapping.Remove && !slices.Contains(relation.subjects, written) {
		c.errorf(decl.subject.at, "%s#%s does not allow %s, only %s",
			t.Name, relation.Name, written, strings.Join(ofSameForm, " or "))
	}
}
