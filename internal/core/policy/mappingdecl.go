package policy

import (
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/relsync/relsync/internal/core/mapping"
)

// mappingDecl is a mapping as it is written. A key that is left out has no place.
type mappingDecl struct {
	at    place
	name  word
	match mapping.Match

	when, each, key   code
	eventID, sequence code
	ignore            bool
	// id is that of the resource or of the change, whichever the mapping has.
	id code

	// These are for a mapping with the key resource.
	resource             place
	typeName             word
	creates              code
	entries              []entryDecl
	attributes           []fieldDecl
	delete, ownsResource bool

	// These are for a mapping with the key change.
	change place
	verb   code
	fields []fieldDecl
}

// entryDecl is an item of set, add, remove or gives.
type entryDecl struct {
	operation                  mapping.Operation
	at                         place
	relation, subject, caveat  word
	id, when, context, expires code
}

type fieldDecl struct {
	name  word
	value code
}

// code is the text of a CEL expression.
type code struct {
	word
	// isInline says that the text starts at its place, so that a column in it is also one in the file.
	isInline bool
}

func (p *parser) mappingDecl(node *yaml.Node) mappingDecl {
	m := mappingDecl{at: p.at(node), name: p.missing(node)}
	readers := keys{
		"name":         p.into(&m.name),
		"match":        func(value *yaml.Node) { p.match(value, &m.match) },
		"when":         p.intoCode(&m.when),
		"each":         p.intoCode(&m.each),
		"creates":      p.intoCode(&m.creates),
		"key":          p.intoCode(&m.key),
		"eventId":      p.intoCode(&m.eventID),
		"sequence":     p.intoCode(&m.sequence),
		"attributes":   p.intoFields(&m.attributes),
		"delete":       p.intoBool(&m.delete),
		"ignore":       p.intoBool(&m.ignore),
		"ownsResource": p.intoBool(&m.ownsResource),
		"resource":     func(value *yaml.Node) { p.mappingResource(value, &m) },
		"change":       func(value *yaml.Node) { p.mappingChange(value, &m) },
	}
	for _, operation := range []mapping.Operation{mapping.Set, mapping.Add, mapping.Remove, mapping.Give} {
		readEntry := func(item *yaml.Node) entryDecl { return p.entry(item, operation) }
		readers[string(operation)] = each(&m.entries, readEntry)
	}
	p.readKeys(node, "a mapping", readers)
	return m
}

func (p *parser) mappingResource(node *yaml.Node, m *mappingDecl) {
	m.resource = p.at(node)
	m.typeName.at = p.at(node)
	p.readKeys(node, "resource", keys{
		"type": p.into(&m.typeName),
		"id":   p.intoCode(&m.id),
	})
}

func (p *parser) mappingChange(node *yaml.Node, m *mappingDecl) {
	m.change = p.at(node)
	p.readKeys(node, "change", keys{
		"verb":   p.intoCode(&m.verb),
		"id":     p.intoCode(&m.id),
		"fields": p.intoFields(&m.fields),
	})
}

// partsByKey has the part of a message that each key of match is about.
var partsByKey = map[string]mapping.Part{
	"type":        mapping.OnType,
	"source":      mapping.OnSource,
	"natsSubject": mapping.OnSubject,
	"table":       mapping.OnTable,
}

func (p *parser) match(node *yaml.Node, match *mapping.Match) {
	readers := keys{}
	for key, part := range partsByKey {
		readers[key] = func(value *yaml.Node) {
			for _, item := range items(value) {
				match[part] = append(match[part], p.pattern(item, part))
			}
			if len(match[part]) == 0 {
				p.errorf(p.at(value), "%s has no pattern; leave it out to match every message", key)
			}
		}
	}
	p.readKeys(node, "match", readers)
}

func (p *parser) pattern(node *yaml.Node, part mapping.Part) string {
	pattern := p.word(node)
	switch {
	case part == mapping.OnSubject && strings.HasSuffix(pattern.text, ">"):
		p.errorf(pattern.at, "write * in place of >: in a pattern it is any text, dots included")
	case part == mapping.OnTable && !strings.ContainsAny(pattern.text, ".*"):
		p.warnf(pattern.at, "a table is matched with its schema, as in public.%s", pattern.text)
	}
	return pattern.text
}

func (p *parser) entry(node *yaml.Node, operation mapping.Operation) entryDecl {
	entry := entryDecl{operation: operation, at: p.at(node), relation: p.missing(node), subject: p.missing(node)}
	p.readKeys(node, "an entry of "+string(operation), keys{
		"relation": p.into(&entry.relation),
		"subject":  p.into(&entry.subject),
		"caveat":   p.into(&entry.caveat),
		"id":       p.intoCode(&entry.id),
		"when":     p.intoCode(&entry.when),
		"context":  p.intoCode(&entry.context),
		"expires":  p.intoCode(&entry.expires),
	})
	return entry
}

// intoFields returns a reader for names of the user's choice, each with an expression.
func (p *parser) intoFields(fields *[]fieldDecl) reader {
	return func(node *yaml.Node) {
		if node.Kind != yaml.MappingNode {
			p.notAMapping(node, "this")
			return
		}
		for pair := range slices.Chunk(node.Content, 2) {
			key, value := follow(pair[0]), follow(pair[1])
			*fields = append(*fields, fieldDecl{name: p.word(key), value: p.code(value)})
		}
	}
}

// intoCode returns a reader that stores one expression.
func (p *parser) intoCode(target *code) reader {
	return func(node *yaml.Node) { *target = p.code(node) }
}

func (p *parser) code(node *yaml.Node) code {
	at := p.at(node)
	isQuoted := node.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0
	if isQuoted {
		at.column++
	}
	isBlock := node.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0
	return code{
		word:     word{text: codeText(node), at: at},
		isInline: node.Kind == yaml.ScalarNode && !isBlock,
	}
}

// codeText returns a node as CEL. YAML parses [a, b] and {k: v} itself, so those are put together again.
func codeText(node *yaml.Node) string {
	node = follow(node)
	var parts []string
	switch node.Kind {
	case yaml.SequenceNode:
		for _, item := range node.Content {
			parts = append(parts, codeText(item))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case yaml.MappingNode:
		for pair := range slices.Chunk(node.Content, 2) {
			key := follow(pair[0]).Value
			parts = append(parts, strconv.Quote(key)+": "+codeText(pair[1]))
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	// YAML's spellings of true and false are safe to accept, because no variable has such a name.
	switch strings.ToLower(node.Value) {
	case "true", "yes":
		return "true"
	case "false", "no":
		return "false"
	}
	return strings.TrimSpace(node.Value)
}
