package policy

import (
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
		return nil, fmt.Errorf("unknown value %s for specifier %q%s", text.Quote(value), key, text.Hint(value, p.SpecifierValues(key)))
	}
	var path []string
	for ; value != names.Any; value = parents[value] {
		path = append(path, value)
	}
	return path, nil
}

func (c *compiler) declareSpecifiers() {
	for _, decl := range c.doc.specifiers {
		if !c.validSpecifier("key", decl.key) || !c.unique("specifier key "+text.Quote(decl.key.text), decl.key.at) {
			continue
		}
		if len(c.policy.specifiers) == maxSpecifierKeys {
			c.errorf(decl.key.at, "more than the limit of %d specifier keys", maxSpecifierKeys)
		}
		parents := map[string]string{}
		c.policy.specifiers[decl.key.text] = parents
		for _, value := range decl.values {
			if c.validSpecifier("value", value.name) && c.unique("value "+text.Quote(value.name.text)+" of specifier "+decl.key.text, value.name.at) {
				parents[value.name.text] = value.parent.text
				if value.parent.text == "" {
					parents[value.name.text] = names.Any
				}
			}
		}
		for _, value := range decl.values {
			c.checkAncestors(value, parents)
		}
	}
	c.checkSpecifierSizes()
}

// checkSpecifierSizes works out the largest binding and the largest question.
func (c *compiler) checkSpecifierSizes() {
	const punctuation = len(`"": "", `)
	bound, asked := 0, map[string][]string{}
	for key, parents := range c.policy.specifiers {
		longest := 0
		for value := range parents {
			var path []string
			for longest = max(longest, len(value)); value != names.Any && value != "" && len(path) < maxSpecifierDepth; value = parents[value] {
				path = append(path, value)
			}
			if asked[key] == nil || names.ContextSize(map[string][]string{key: path}) > names.ContextSize(map[string][]string{key: asked[key]}) {
				asked[key] = path
			}
		}
		bound += len(key) + longest + punctuation
	}
	if bound > roomInIndex {
		c.warnf(c.doc.specifiers[0].key.at, "a binding's specifiers can take %d bytes; with long IDs that passes the 2704 bytes of a row in Postgres's index, and its event becomes a dead letter", bound)
	}
	if size := names.ContextSize(asked); size > names.MaxContext {
		c.warnf(c.doc.specifiers[0].key.at, "a question's specifiers, with their ancestors, can take %d bytes; one that passes SpiceDB's %d is refused", size, names.MaxContext)
	}
}

func (c *compiler) validSpecifier(what string, name word) bool {
	valid := specifierName.MatchString(name.text) && utf8.RuneCountInString(name.text) <= 64
	if !valid {
		c.errorf(name.at, "invalid specifier %s %s: use 1 to 64 letters, digits and _.:/@+-, with a letter or digit first", what, text.Quote(name.text))
	}
	return valid
}

func (c *compiler) checkAncestors(value valueDecl, parents map[string]string) {
	if _, known := parents[value.parent.text]; !known && value.parent.text != "" && value.parent.text != names.Any {
		c.unknown("parent value", value.parent, "", slices.Collect(maps.Keys(parents)))
	}
	current := value.name.text
	for range maxSpecifierDepth {
		if current = parents[current]; current == names.Any || current == "" {
			return
		}
		if current == value.name.text {
			c.errorf(value.parent.at, "specifier value %q is its own ancestor: the parents form a cycle", current)
			return
		}
	}
	c.errorf(value.parent.at, "specifier value %q is nested deeper than the limit of %d", value.name.text, maxSpecifierDepth)
}
