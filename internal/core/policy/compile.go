package policy

import (
	"path/filepath"
	"slices"

	"github.com/relsync/relsync/internal/core/source"
)

// Compile is Load for files that have been read, as those in the log have. It does no I/O, and
// leaves out the checks that an earlier release did not make.
func Compile(files source.Files) (*Policy, error) {
	return compileFiles("policy", files, &report{origin: fromStore})
}

// compileFiles adds its problems to those that the report has from finding the files. A problem of
// the policy as a whole is reported under the name.
func compileFiles(name string, files source.Files, r *report) (*Policy, error) {
	doc := parseFiles(files, r)
	files = withoutEventFiles(files, doc.tests)
	if len(doc.types) > 0 {
		for _, file := range doc.schema {
			r.warnf(wholeFile(file.Shown()),
				"the file is ignored, because the policy has resourceTypes; a policy has either those or a .zed schema")
		}
		doc.schema = nil
		files = slices.DeleteFunc(files, func(file source.File) bool { return file.Schema })
	}

	compiled := newCompiler(doc, r).compile()
	if r.errors == 0 && len(compiled.types) == 0 && len(ruleFiles(files)) == 0 {
		r.errorf(wholeFile(name), "the policy declares no resource type, and has no .zed schema")
	}
	if r.errors > 0 {
		return nil, r.sorted()
	}
	compiled.warnings = r.sorted()
	compiled.sources = files
	return compiled, nil
}

// parseFiles merges the YAML files into one document, and lists the .zed files in it.
func parseFiles(files source.Files, r *report) *document {
	p := &parser{report: r}
	p.doc.incomplete = r.errors > 0
	for _, file := range files {
		switch {
		case file.Rules:
			// Attribute rules travel with the policy, but another package compiles them.
		case file.Schema:
			p.doc.schema = append(p.doc.schema, file)
		case file.Error != "":
			p.unreadable(wholeFile(file.Shown()), file.Error)
		default:
			p.parseFile(file.Shown(), file.Data)
		}
	}
	return &p.doc
}

// withoutEventFiles returns a copy of the files without those that hold a test's events. They are
// JSON, and would otherwise be taken for attribute rules.
func withoutEventFiles(files source.Files, tests []testDecl) source.Files {
	holdsEvents := func(file source.File) bool {
		path := filepath.Clean(file.Shown())
		return file.Rules && slices.ContainsFunc(tests, func(test testDecl) bool { return test.File == path })
	}
	return slices.DeleteFunc(slices.Clone(files), holdsEvents)
}
