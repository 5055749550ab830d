package policy

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/relsync/relsync/internal/core/text"
)

// maxNodes bounds a file's size once its aliases are expanded.
const maxNodes = 500_000

// word is a scalar of the policy, with where it stands.
type word struct {
	text string
	at   place
}

// parser turns YAML into a document, and keeps going after a problem.
type parser struct {
	*report
	file string
	doc  document
}

func newParser(r *report) *parser { return &parser{report: r} }

func (p *parser) parseFile(file string, data []byte) {
	p.file = file
	if offset := text.InvalidAt(data); offset >= 0 {
		line, column := text.Position(data, offset)
		p.unreadable(place{file, line, column}, "the file is not UTF-8 or UTF-16; save it as UTF-8")
		return
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	sizes, total := map[*yaml.Node]int{}, 0
	for {
		var root yaml.Node
		if err := decoder.Decode(&root); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			p.syntaxError(data, err)
			return
		}
		if total += expandedSize(&root, sizes); total > maxNodes {
			p.unreadable(p.at(&root), "with its aliases expanded, the file has more than the limit of 500,000 values")
			return
		}
		for _, node := range root.Content {
			p.document(node)
		}
	}
}

func (p *parser) syntaxError(data []byte, err error) {
	at, message := place{p.file, 1, 1}, err.Error()
	if syntax, ok := errors.AsType[*yaml.LoadError](err); ok {
		at, message = place{p.file, max(syntax.Mark.Line, 1), max(syntax.Mark.Column, 1)}, syntax.Message
	}
	p.unreadable(at, "invalid YAML: "+message+text.YAMLCause(data, at.line))
}

func (p *parser) unreadable(at place, message string) {
	p.errorf(at, "%s", message)
	p.doc.partial = true
}

// expandedSize counts nodes as if aliases were copies, in linear time.
func expandedSize(node *yaml.Node, sizes map[*yaml.Node]int) int {
	if node.Alias != nil {
		node = node.Alias
	}
	if len(node.Content) == 0 {
		return 1
	}
	if size, known := sizes[node]; known {
		return size
	}
	sizes[node] = maxNodes + 1 // an anchor that contains itself never ends
	size := 1
	for _, child := range node.Content {
		size = min(size+expandedSize(child, sizes), maxNodes+1)
	}
	sizes[node] = size
	return size
}

func (p *parser) at(node *yaml.Node) place {
	return place{p.file, max(node.Line, 1), max(node.Column, 1)}
}

func follow(node *yaml.Node) *yaml.Node {
	if node.Alias != nil {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null"
}

// keys maps each key of a mapping, in its documented spelling, to its reader.
type keys map[string]func(*yaml.Node)

// mapping reads a mapping whose keys match in any letter case.
func (p *parser) mapping(node *yaml.Node, what string, readers keys) {
	p.readKeys(node, what, readers, map[string]bool{})
}

func (p *parser) readKeys(node *yaml.Node, what string, readers keys, overridden map[string]bool) {
	if node = follow(node); node.Kind != yaml.MappingNode {
		if !isNull(node) {
			p.errorf(p.at(node), "%s must be a mapping of keys to values%s", what, oddSpaceIn(node.Value))
		}
		return
	}
	known := slices.Sorted(maps.Keys(readers))
	here := map[string]bool{}
	var merged []*yaml.Node
	for pair := range slices.Chunk(node.Content, 2) {
		key, value := follow(pair[0]), follow(pair[1])
		i := slices.IndexFunc(known, func(name string) bool { return strings.EqualFold(name, key.Value) })
		switch {
		case key.Value == "<<":
			merged = append(merged, items(value)...)
		case strings.HasPrefix(key.Value, "x-"): // a place to keep anchors
		case i < 0:
			hint := p.hint(key.Value, known)
			if hint == "" {
				hint = "; the keys are " + strings.Join(known, ", ")
			}
			p.errorf(p.at(key), "unknown key %s in %s%s", text.Quote(key.Value), what, hint)
		case here[known[i]]:
			p.errorf(p.at(key), "key %q appears twice in %s", known[i], what)
		case !overridden[known[i]]:
			here[known[i]] = true
			readers[known[i]](value)
		}
	}
	maps.Copy(overridden, here)
	for _, base := range merged {
		p.readKeys(base, what, readers, overridden)
	}
}

// items reads a list, and takes a single value as a list of one.
func items(node *yaml.Node) []*yaml.Node {
	switch {
	case isNull(node):
		return nil
	case node.Kind != yaml.SequenceNode:
		return []*yaml.Node{node}
	}
	list := make([]*yaml.Node, len(node.Content))
	for i, item := range node.Content {
		list[i] = follow(item)
	}
	return list
}

// each returns a reader that appends every item of a list.
func each[T any](list *[]T, read func(*yaml.Node) T) func(*yaml.Node) {
	return func(node *yaml.Node) {
		for _, item := range items(node) {
			*list = append(*list, read(item))
		}
	}
}

func (p *parser) word(node *yaml.Node) word {
	if node.Kind != yaml.ScalarNode {
		p.errorf(p.at(node), "expected a single name here, not a list or a mapping")
	}
	if isNull(node) {
		return word{at: p.at(node)}
	}
	return word{node.Value, p.at(node)}
}

// into returns a reader that stores one scalar.
func (p *parser) into(w *word) func(*yaml.Node) {
	return func(node *yaml.Node) { *w = p.word(node) }
}

// named reads either a bare name or a mapping with a name and more keys.
func (p *parser) named(node *yaml.Node, what string, more keys) word {
	if node.Kind == yaml.ScalarNode {
		return p.word(node)
	}
	name := word{at: p.at(node)}
	readers := keys{"name": p.into(&name)}
	maps.Copy(readers, more)
	p.mapping(node, what, readers)
	return name
}

func (p *parser) name(node *yaml.Node) word { return p.named(node, "a name", nil) }

func (p *parser) boolean(node *yaml.Node) bool {
	switch strings.ToLower(node.Value) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
	default:
		p.errorf(p.at(node), "expected true or false, not %s", text.Quote(node.Value))
	}
	return false
}

func oddSpaceIn(value string) string {
	if odd := text.OddSpace(value); odd != "" {
		return "; it has " + odd
	}
	return ""
}
