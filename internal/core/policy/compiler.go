package policy

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

var (
	spiceDBName = regexp.MustCompile(`^[a-z][a-z0-9_]{1,62}[a-z0-9]$`)
	// keywords includes the words that another writer's "use" line would reserve.
	keywords = []string{"definition", "caveat", "relation", "permission", "nil", "with", "self", "expiration"}
)

// maxExpandedSize limits the targets and conditions, because unions can multiply a small file into a huge schema.
const maxExpandedSize = 200_000

// compiler builds a Policy from a document. It goes on after a problem, so that one run reports them all.
type compiler struct {
	*report
	doc    *document
	policy *Policy
	// declared has the place of each type, prefix, member and so on, under the words that describe it in an error.
	declared map[string]place

	// The rest are for resourceTypes.

	typeDecls map[string]*typeDecl
	unions    map[string]unionDecl
	actions   map[string]place
	// bindable has the types to which a v2 binding can be granted.
	bindable map[string]bool
	// lateChecks are run once every relation and permission exists.
	lateChecks []func()
	// expandedSize counts the targets and conditions so far.
	expandedSize int
}

func newCompiler(doc *document, r *report) *compiler {
	return &compiler{
		report: r,
		doc:    doc,
		policy: &Policy{
			types:      map[string]*Type{},
			byPrefix:   map[string]*Type{},
			byKind:     map[Kind]*Type{},
			ignored:    map[string]bool{},
			specifiers: map[string]map[string]string{},
		},
		declared:  map[string]place{},
		typeDecls: map[string]*typeDecl{},
		unions:    map[string]unionDecl{},
		actions:   map[string]place{},
		bindable:  map[string]bool{},
	}
}

// compile returns a policy that is valid only if no error was reported. The dialect is chosen here.
func (c *compiler) compile() *Policy {
	if c.doc.schema != nil {
		c.policy.dialect = c.declareSchema()
	} else {
		c.policy.dialect = c.declareResourceTypes()
	}
	c.declareRenames()
	c.declareMappings()
	c.keepTaggedEntries()
	// This follows the mappings, because they can make a type deletable.
	for _, t := range c.policy.types {
		t.deleteEndsReferences = c.policy.dialect.deleteEndsReferences(t)
	}
	c.declareTests()
	return c.policy
}

// declareOnce notes a declaration. If it is the second of the same thing, it reports that and returns false.
func (c *compiler) declareOnce(what string, at place) bool {
	if first, ok := c.declared[what]; ok {
		c.errorf(at, "duplicate %s: it is already declared at %s", what, first)
		return false
	}
	c.declared[what] = at
	return true
}

// checkName reports a name that SpiceDB would refuse. It returns false only for a missing name. A
// bad one should still be declared, or each use of it would be reported as unknown.
func (c *compiler) checkName(what string, name word) (present bool) {
	switch {
	case name.text == "":
		c.errorf(name.at, "the %s has no name", what)
	case !spiceDBName.MatchString(name.text):
		c.errorf(name.at, "invalid %s name %s: SpiceDB needs 3 to 64 of a-z, 0-9 and _, with a letter first and no _ last",
			what, text.Quote(name.text))
	case slices.Contains(keywords, name.text):
		c.errorf(name.at, "invalid %s name %q: it is a keyword in SpiceDB", what, name.text)
	case strings.HasPrefix(name.text, names.Reserved):
		c.errorf(name.at, "invalid %s name %q: names that start with %s are reserved", what, name.text, names.Reserved)
	}
	return name.text != ""
}

// unknown reports a name that is none of the known ones, unless an unreadable file may declare it.
// The text of where, such as " on tenant", follows the name.
func (c *compiler) unknown(what string, name word, where string, known []string) {
	switch {
	case name.text == "":
		c.errorf(name.at, "the %s is missing", what)
	case !c.doc.incomplete:
		c.errorf(name.at, "unknown %s %s%s%s", what, text.Quote(name.text), where, c.hint(name.text, known))
	}
}

func (c *compiler) unknownType(name word) {
	known := slices.Collect(maps.Keys(c.policy.types))
	known = slices.AppendSeq(known, maps.Keys(c.unions))
	c.unknown("type", name, "", known)
}

// countExpanded counts some targets or conditions, and returns false once there are too many.
// Only the call that passes the limit reports it.
func (c *compiler) countExpanded(at place, count int) (withinLimit bool) {
	wasWithinLimit := c.expandedSize <= maxExpandedSize
	c.expandedSize += count
	withinLimit = c.expandedSize <= maxExpandedSize
	if wasWithinLimit && !withinLimit {
		c.errorf(at, "with its unions expanded, the policy has more than the limit of 200,000 targets and conditions")
	}
	return withinLimit
}

// appendNew appends the items that the list lacks.
func appendNew[T comparable](list []T, more ...T) []T {
	for _, item := range more {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}
