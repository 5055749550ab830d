package policy

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/relsync/relsync/internal/core/tuple"

	"github.com/relsync/relsync/internal/core/expression"
	"github.com/relsync/relsync/internal/core/mapping"
	"github.com/relsync/relsync/internal/core/message"
	"github.com/relsync/relsync/internal/core/text"
)

// entry checks an entry against its resource's type, which is nil if that is unknown.
func (c mappingCompiler) entry(t *Type, d entryDecl, under string) *mapping.Entry {
	e := &mapping.Entry{
		Operation: d.operation, Relation: d.relation.text, Subject: tuple.SubjectType{Caveat: d.caveat.text},
		ID: c.expression(d.id, under+"id", expression.IDs), When: c.expression(d.when, under+"when", expression.Condition),
		Context: c.expression(d.context, under+"context", expression.Map), Expires: c.expression(d.expires, under+"expires", expression.Moment),
		Tag: strconv.FormatUint(message.Hash(nil, c.decl.typeName.text, c.decl.when.text, c.decl.id.text, c.decl.each.text, d.relation.text, d.subject.text, d.id.text, d.when.text)>>32, 36),
	}
	e.Subject.Type, e.Subject.Wildcard = strings.CutSuffix(d.subject.text, ":*")
	e.Subject.Type, e.Subject.Relation, _ = strings.Cut(e.Subject.Type, "#")
	switch {
	case e.Subject.Wildcard && d.id.at.given():
		c.errorf(d.id.at, "%s is everyone, so it takes no id; use when", d.subject.text)
	case !e.Subject.Wildcard && !d.id.at.given():
		c.errorf(d.at, "the entry needs an id")
	case d.operation == mapping.Remove && (d.caveat.at.given() || d.context.at.given() || d.expires.at.given()):
		c.errorf(d.at, "a remove takes no caveat, context or expires: it ends the tuple whatever that has")
		return e
	case d.context.at.given() && !d.caveat.at.given():
		c.errorf(d.context.at, "a context needs a caveat")
	}
	if relation := c.relation(t, d.relation); relation != nil {
		c.checkSubject(t, relation, e, d)
	}
	return e
}

func (c mappingCompiler) relation(t *Type, name word) *Relation {
	if t == nil {
		return nil
	}
	switch relation := t.Relation(name.text); {
	case t.Permission(name.text) != nil:
		c.errorf(name.at, "%s#%s is a permission, and only a relation has tuples; the relations are %s", t.Name, name.text, strings.Join(t.relationNames(), ", "))
	case relation == nil:
		c.unknown("relation", name, " on "+t.Name, t.relationNames())
	case relation.Managed:
		c.errorf(name.at, "roles and bindings manage %s#%s, so no mapping can set it", t.Name, name.text)
	case relation.subjects != nil:
		return relation
	}
	return nil
}

func (c mappingCompiler) checkSubject(t *Type, relation *Relation, e *mapping.Entry, d entryDecl) {
	var forms, alternatives []string
	for _, subject := range relation.subjects {
		if forms = appendNew(forms, subject.Form().String()); subject.Form() == e.Subject.Form() {
			alternatives = append(alternatives, subject.String())
		}
	}
	if alternatives == nil {
		c.errorf(d.subject.at, "%s#%s does not allow the subject %s%s", t.Name, relation.Name, text.Quote(d.subject.text),
			cmp.Or(c.hint(d.subject.text, forms), "; it allows "+strings.Join(forms, ", ")))
		return
	}
	if d.caveat.at.given() {
		e.Caveat = c.policy.dialect.caveat(c.compiler, d.caveat)
		if e.Caveat == nil {
			return
		}
	}
	written := e.Subject
	if written.Expires = d.expires.at.given(); d.operation != mapping.Remove && !slices.Contains(relation.subjects, written) {
		c.errorf(d.subject.at, "%s#%s does not allow %s, only %s", t.Name, relation.Name, written, strings.Join(alternatives, " or "))
	}
}
