package policy

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/relsync/relsync/internal/core/mapping"
)

// mappingDecl is a mapping as it is written. A key that is left out has no place.
type mappingDecl struct {
	name, typeName                     word
	at, resource, change               place
	match                              mapping.Match
	id, verb, when, each, creates, key code
	eventID, sequence                  code
	entries                            []entryDecl
	attributes, fields                 []fieldDecl
	delete, ignore, owns               bool
}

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

// code is CEL. If exact, its columns are those of the file.
type code struct {
	word
	exact bool
}

func (at place) given() bool { return at.line != 0 }

func (p *parser) mappingDecl(node *yaml.Node) mappingDecl {
	m := mappingDecl{at: p.at(node), name: word{at: p.at(node)}}
	flag := func(into *bool) func(*yaml.Node) { return func(n *yaml.Node) { *into = p.boolean(n) } }
	readers := keys{
		"name": p.into(&m.name), "match": func(n *yaml.Node) { p.match(n, &m.match) },
		"when": p.code(&m.when), "each": p.code(&m.each), "creates": p.code(&m.creates), "key": p.code(&m.key),
		"eventId": p.code(&m.eventID), "sequence": p.code(&m.sequence), "attributes": p.fields(&m.attributes),
		"delete": flag(&m.delete), "ignore": flag(&m.ignore), "ownsResource": flag(&m.owns),
		"resource": func(n *yaml.Node) {
			m.resource, m.typeName.at = p.at(n), p.at(n)
			p.mapping(n, "resource", keys{"type": p.into(&m.typeName), "id": p.code(&m.id)})
		},
		"change": func(n *yaml.Node) {
			m.change = p.at(n)
			p.mapping(n, "change", keys{"verb": p.code(&m.verb), "id": p.code(&m.id), "fields": p.fields(&m.fields)})
		},
	}
	for _, operation := range []mapping.Operation{mapping.Set, mapping.Add, mapping.Remove, mapping.Give} {
		readers[string(operation)] = each(&m.entries, func(n *yaml.Node) entryDecl { return p.entry(n, operation) })
	}
	p.mapping(node, "a mapping", readers)
	return m
}

func (p *parser) match(node *yaml.Node, match *mapping.Match) {
	readers := keys{}
	for key, part := range map[string]mapping.Part{"type": mapping.OnType, "source": mapping.OnSource, "natsSubject": mapping.OnSubject, "table": mapping.OnTable} {
		readers[key] = func(n *yaml.Node) {
			for _, item := range items(n) {
				pattern := p.word(item)
				if match[part] = append(match[part], pattern.text); part == mapping.OnSubject && strings.HasSuffix(pattern.text, ">") {
					p.errorf(pattern.at, "write * in place of >: in a pattern it is any text, dots included")
				} else if part == mapping.OnTable && !strings.ContainsAny(pattern.text, ".*") {
					p.warnf(pattern.at, "a table is matched with its schema, as in public.%s", pattern.text)
				}
			}
			if len(match[part]) == 0 {
				p.errorf(p.at(n), "%s has no pattern; leave it out to match every message", key)
			}
		}
	}
	p.mapping(node, "match", readers)
}

func (p *parser) entry(node *yaml.Node, operation mapping.Operation) entryDecl {
	e := entryDecl{operation: operation, at: p.at(node), relation: word{at: p.at(node)}, subject: word{at: p.at(node)}}
	p.mapping(node, "an entry of "+string(operation), keys{
		"relation": p.into(&e.relation), "subject": p.into(&e.subject), "caveat": p.into(&e.caveat),
		"id": p.code(&e.id), "when": p.code(&e.when), "context": p.code(&e.context), "expires": p.code(&e.expires),
	})
	return e
}

func (p *parser) fields(into *[]fieldDecl) func(*yaml.Node) {
	return func(node *yaml.Node) {
		if node.Kind != yaml.MappingNode {
			p.mapping(node, "this", nil)
			return
		}
		for pair := range slices.Chunk(node.Content, 2) {
			field := fieldDecl{name: p.word(follow(pair[0]))}
			p.code(&field.value)(follow(pair[1]))
			*into = append(*into, field)
		}
	}
}

func (p *parser) code(into *code) func(*yaml.Node) {
	return func(node *yaml.Node) {
		*into = code{word{codeText(node), p.at(node)}, node.Kind == yaml.ScalarNode && node.Style&(yaml.LiteralStyle|yaml.FoldedStyle) == 0}
		if node.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0 {
			into.at.column++
		}
	}
}

// codeText takes a list or a mapping of expressions for the CEL that it looks like.
func codeText(node *yaml.Node) string {
	var parts []string
	switch node = follow(node); node.Kind {
	case yaml.SequenceNode:
		for _, item := range node.Content {
			parts = append(parts, codeText(item))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case yaml.MappingNode:
		for pair := range slices.Chunk(node.Content, 2) {
			parts = append(parts, fmt.Sprintf("%s: %s", strconv.Quote(follow(pair[0]).Value), codeText(pair[1])))
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	// These are YAML's own spellings, and no variable has such a name.
	if truth, known := map[string]string{"true": "true", "yes": "true", "false": "false", "no": "false"}[strings.ToLower(node.Value)]; known {
		return truth
	}
	return strings.TrimSpace(node.Value)
}
