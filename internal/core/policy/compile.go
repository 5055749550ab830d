package policy

import (
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/source"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

var (
	spiceDBName = regexp.MustCompile(`^[a-z][a-z0-9_]{1,62}[a-z0-9]$`)
	prefixShape = regexp.MustCompile(`^[A-Za-z0-9_]{1,64}$`)
	// keywords includes the words that another writer's "use" line would reserve.
	keywords = []string{"definition", "caveat", "relation", "permission", "nil", "with", "self", "expiration"}
)

// maxRules bounds the schema that unions can multiply a small file into.
const maxRules = 200_000

// compiler builds a Policy in stages: types, relations, permissions, then
// the checks and conclusions that need all three.
type compiler struct {
	*report
	doc      *document
	policy   *Policy
	decls    map[string]*typeDecl
	unions   map[string]unionDecl
	actions  map[string]place
	declared map[string]place // each type, prefix and member, for duplicates
	checks   []func()         // run once every permission exists
	bindable map[string]bool  // types that take v2 bindings
	rules    int
}

func compile(doc *document, r *report) *Policy {
	c := &compiler{
		report: r, doc: doc,
		decls: map[string]*typeDecl{}, unions: map[string]unionDecl{},
		actions: map[string]place{}, declared: map[string]place{}, bindable: map[string]bool{},
		policy: &Policy{
			types: map[string]*Type{}, byPrefix: map[string]*Type{}, byKind: map[Kind]*Type{},
			ignored: map[string]bool{}, specifiers: map[string]map[string]string{},
		},
	}
	if doc.schema != nil {
		c.policy.dialect = c.declareSchema()
	} else {
		c.policy.dialect = c.declareConvention()
	}
	c.declareMappings()
	for _, t := range c.policy.types {
		t.deleteEndsReferences = c.policy.dialect.deleteEndsReferences(t)
	}
	c.declareTests()
	return c.policy
}

// unique reports a second declaration of the same thing.
func (c *compiler) unique(what string, at place) bool {
	if first, taken := c.declared[what]; taken {
		c.errorf(at, "duplicate %s: it is already declared at %s", what, first)
		return false
	}
	c.declared[what] = at
	return true
}

// validName reports a name that SpiceDB would refuse. It returns false only
// for a missing one, so that a bad name is not also unknown wherever it is used.
func (c *compiler) validName(what string, name word) bool {
	switch {
	case name.text == "":
		c.errorf(name.at, "the %s has no name", what)
	case !spiceDBName.MatchString(name.text):
		c.errorf(name.at, "invalid %s name %s: SpiceDB needs 3 to 64 of a-z, 0-9 and _, with a letter first and no _ last", what, text.Quote(name.text))
	case slices.Contains(keywords, name.text):
		c.errorf(name.at, "invalid %s name %q: it is a keyword in SpiceDB", what, name.text)
	case strings.HasPrefix(name.text, names.Reserved):
		c.errorf(name.at, "invalid %s name %q: names that start with %s are reserved", what, name.text, names.Reserved)
	}
	return name.text != ""
}

func (c *compiler) unknown(what string, name word, where string, known []string) {
	switch {
	case name.text == "":
		c.errorf(name.at, "the %s is missing", what)
	case !c.doc.partial:
		c.errorf(name.at, "unknown %s %s%s%s", what, text.Quote(name.text), where, c.hint(name.text, known))
	}
}

func (c *compiler) withinLimit(at place, rules int) bool {
	if c.rules <= maxRules && c.rules+rules > maxRules {
		c.errorf(at, "with its unions expanded, the policy has more than the limit of 200,000 targets and conditions")
	}
	c.rules += rules
	return c.rules <= maxRules
}

func (c *compiler) unknownType(name word) {
	c.unknown("type", name, "", slices.AppendSeq(slices.Collect(maps.Keys(c.policy.types)), maps.Keys(c.unions)))
}

// Compile is Load for files that have been read, as those in the log have.
func Compile(files source.Files) (*Policy, error) { return compileFiles("policy", files, &report{}) }

func compileFiles(name string, files source.Files, r *report) (*Policy, error) {
	p := newParser(r)
	p.doc.partial = r.errors > 0
	for _, file := range files {
		switch {
		case file.Rules:
		case file.Schema:
			p.doc.schema = append(p.doc.schema, file)
		case file.Error != "":
			p.unreadable(place{file: file.Shown()}, file.Error)
		default:
			p.parseFile(file.Shown(), file.Data)
		}
	}
	files = withoutEvents(files, p.doc.tests)
	if len(p.doc.types) > 0 {
		for _, file := range p.doc.schema {
			r.warnf(place{file: file.Shown()}, "the file is ignored, because the policy has resourceTypes; a policy has either those or a .zed schema")
		}
		files, p.doc.schema = slices.DeleteFunc(files, func(f source.File) bool { return f.Schema }), nil
	}
	compiled := compile(&p.doc, r)
	if r.errors == 0 && len(compiled.types) == 0 && len(ruleFiles(files)) == 0 {
		r.errorf(place{file: name}, "the policy declares no resource type, and has no .zed schema")
	}
	if r.errors > 0 {
		return nil, r.sorted()
	}
	compiled.warnings, compiled.sources = r.sorted(), files
	return compiled, nil
}

// withoutEvents keeps a test's JSON file of events from passing for attribute rules.
func withoutEvents(files source.Files, tests []testDecl) source.Files {
	return slices.DeleteFunc(slices.Clone(files), func(f source.File) bool {
		return f.Rules && slices.ContainsFunc(tests, func(t testDecl) bool { return t.File == filepath.Clean(f.Shown()) })
	})
}
