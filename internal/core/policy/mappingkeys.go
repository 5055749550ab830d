package policy

import (
	"slices"

	"github.com/relsync/relsync/internal/core/mapping"
)

// problemWithKeys returns the first reason why a mapping's keys do not go together, or "".
func (c mappingCompiler) problemWithKeys() string {
	switch {
	case c.decl.ignore:
		return c.problemWithIgnore()
	case c.decl.change.given():
		return c.problemWithChange()
	}
	return c.problemWithResource()
}

func (c mappingCompiler) problemWithIgnore() string {
	d := c.decl
	if d.affectsResource() || d.resource.given() || d.change.given() {
		return "a mapping with ignore takes only name, match and when"
	}
	return ""
}

func (c mappingCompiler) problemWithChange() string {
	d := c.decl
	switch {
	case !c.policy.HasConvention():
		return "change is for a policy with resourceTypes; with a .zed schema, use resource"
	case d.affectsResource() || d.resource.given() || d.key.given():
		return "change stands in place of resource and all that is said of it"
	case !d.verb.given() || !d.id.given():
		return "change needs a verb and an id"
	}
	return ""
}

func (c mappingCompiler) problemWithResource() string {
	d := c.decl
	isOfRows := d.key.given()
	derives := d.hasEntry(mapping.Give)
	edits := d.hasEntry(mapping.Set, mapping.Add, mapping.Remove)
	switch {
	case !d.id.given():
		return "the mapping needs a resource with a type and an id, or ignore: true"
	case !d.affectsResource():
		return "the mapping does nothing: give it set, add, remove, gives, delete, creates or attributes"
	case !isOfRows && (derives || d.ownsResource):
		return "a mapping of rows needs a key, such as row.id"
	case isOfRows && !d.matchesTable():
		return "a mapping of rows needs a table to match"
	case isOfRows && (edits || d.delete || anyGiven(d.creates.word, d.eventID.word, d.sequence.word)):
		return "a mapping of rows takes gives and ownsResource, and not set, add, remove, delete, creates, eventId or sequence"
	case isOfRows && d.attributes != nil && !d.ownsResource:
		return "a row can give attributes only with ownsResource, because nothing else ends them"
	case d.ownsResource && d.each.given():
		return "a row owns one resource, so put each in a mapping of its own"
	case d.delete && (edits || d.attributes != nil || d.creates.given()):
		return "delete ends everything, so it takes no set, add, remove, creates or attributes"
	}
	return ""
}

// affectsResource reports whether the mapping has any key that does something to a resource.
func (d mappingDecl) affectsResource() bool {
	return len(d.entries) > 0 || d.delete || d.ownsResource || d.creates.given() || d.attributes != nil
}

func (d mappingDecl) hasEntry(operations ...mapping.Operation) bool {
	return slices.ContainsFunc(d.entries, func(entry entryDecl) bool { return slices.Contains(operations, entry.operation) })
}

func (d mappingDecl) matchesTable() bool { return d.match[mapping.OnTable] != nil }
