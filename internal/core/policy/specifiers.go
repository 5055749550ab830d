package policy

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

const (
	maxSpecifierKeys  = 16
	maxSpecifierDepth = 16
	// roomInIndex is what Postgres's index row of 2704 bytes leaves for specifiers, beside two IDs of the greatest length.
	roomInIndex = 400
)

var specifierName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.:/@+-]*$`)

// SpecifierKeys returns the declared keys, sorted.
func (p *Policy) SpecifierKeys() []string { return slices.Sorted(maps.Keys(p.specifiers)) }

// SpecifierValues returns the values of a key, sorted.
func (p *Policy) SpecifierValues(key string) []string {
	return slices.Sorted(maps.Keys(p.specifiers[key]))
}

// SpecifierPath returns a value and then its ancestors: the values whose
// bindings cover it. The path of "*" is empty. An unknown key or value is an error.
func (p *Policy) SpecifierPath(key, value string) ([]string, error) {
	parents, known := p.specifiers[key]
	if !known {
		return nil, fmt.Errorf("unknown specifier key %s%s", text.Quote(key), text.Hint(key, p.SpecifierKeys()))
	}
	if _, known := parents[value]; !known && value != names.Any {
		hint := text.Hint(value, p.SpecifierValues(key))
		return nil, fmt.Errorf("unknown value %s for specifier %q%s", text.Quote(value), key, hint)
	}
	var path []string
	for ; value != names.Any; value = parents[value] {
		path = append(path, value)
	}
	return path, nil
}

func (c *compiler) declareSpecifiers() {
	for _, decl := range c.doc.specifiers {
		c.declareSpecifier(decl)
	}
	c.checkSpecifierSizes()
}

func (c *compiler) declareSpecifier(decl specifierDecl) {
	key := decl.key
	if !c.validSpecifier("key", key) {
		return
	}
	if !c.declareOnce("specifier key "+text.Quote(key.text), key.at) {
		return
	}
	if len(c.policy.specifiers) == maxSpecifierKeys {
		c.errorf(key.at, "more than the limit of %d specifier keys", maxSpecifierKeys)
	}
	parents := map[string]string{}
	for _, value := range decl.values {
		if !c.validSpecifier("value", value.name) {
			continue
		}
		if c.declareOnce("value "+text.Quote(value.name.text)+" of specifier "+key.text, value.name.at) {
			parents[value.name.text] = cmp.Or(value.parent.text, names.Any)
		}
	}
	for _, value := range decl.values {
		c.checkAncestors(value, parents)
	}
	c.policy.specifiers[key.text] = parents
}

// checkSpecifierSizes warns if the largest binding or the largest question would be too large.
func (c *compiler) checkSpecifierSizes() {
	if len(c.doc.specifiers) == 0 {
		return
	}
	at := c.doc.specifiers[0].key.at
	if size := largestBindingSize(c.policy.specifiers); size > roomInIndex {
		c.warnf(at, "a binding's specifiers can take %d bytes; with long IDs that passes the 2704 bytes "+
			"of a row in Postgres's index, and its event becomes a dead letter", size)
	}
	if size := largestQuestionSize(c.policy.specifiers); size > names.MaxContext {
		c.warnf(at, "a question's specifiers, with their ancestors, can take %d bytes; one that passes SpiceDB's %d is refused",
			size, names.MaxContext)
	}
}

// largestBindingSize returns the bytes of JSON for a binding with the longest value of every key.
func largestBindingSize(specifiers map[string]map[string]string) int {
	const punctuation = len(`"": "", `)
	size := 0
	for key, parents := range specifiers {
		longest := 0
		for value := range parents {
			longest = max(longest, len(value))
		}
		size += len(key) + longest + punctuation
	}
	return size
}

// largestQuestionSize returns the bytes of context for a question with the largest path of every key.
func largestQuestionSize(specifiers map[string]map[string]string) int {
	asked := map[string][]string{}
	for key, parents := range specifiers {
		largest := 0
		for value := range parents {
			path := uncheckedPath(value, parents)
			size := names.ContextSize(map[string][]string{key: path})
			if size > largest {
				largest = size
				asked[key] = path
			}
		}
	}
	return names.ContextSize(asked)
}

// uncheckedPath is SpecifierPath for a policy that may be invalid, with a cycle or an unknown parent.
func uncheckedPath(value string, parents map[string]string) []string {
	var path []string
	for !endsPath(value) && len(path) < maxSpecifierDepth {
		path = append(path, value)
		value = parents[value]
	}
	return path
}

// endsPath reports whether a parent is the root, or is empty because its child is unknown.
func endsPath(parent string) bool { return parent == names.Any || parent == "" }

func (c *compiler) validSpecifier(what string, name word) bool {
	valid := specifierName.MatchString(name.text) && utf8.RuneCountInString(name.text) <= 64
	if !valid {
		c.errorf(name.at, "invalid specifier %s %s: use 1 to 64 letters, digits and _.:/@+-, with a letter or digit first",
			what, text.Quote(name.text))
	}
	return valid
}

// checkAncestors reports an unknown parent, a cycle, or a value that is nested too deep.
func (c *compiler) checkAncestors(value valueDecl, parents map[string]string) {
	if _, known := parents[value.parent.text]; !known && !endsPath(value.parent.text) {
		c.unknown("parent value", value.parent, "", slices.Collect(maps.Keys(parents)))
	}
	current := value.name.text
	for range maxSpecifierDepth {
		current = parents[current]
		if endsPath(current) {
			return
		}
		if current == value.name.text {
			c.errorf(value.parent.at, "specifier value %q is its own ancestor: the parents form a cycle", current)
			return
		}
	}
	c.errorf(value.parent.at, "specifier value %q is nested deeper than the limit of %d", value.name.text, maxSpecifierDepth)
}
