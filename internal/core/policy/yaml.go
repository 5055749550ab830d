package policy

import (
	"bytes"
	"cmp"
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

// mergeKey is YAML's key for taking in the keys of another mapping.
const mergeKey = "<<"

// word is a scalar of the policy, with its place.
type word struct {
	text string
	at   place
}

// given reports whether the word has a place, which one whose key was left out does not.
func (w word) given() bool { return w.at.given() }

func anyGiven(words ...word) bool { return slices.ContainsFunc(words, word.given) }

// parser turns YAML into a document, and keeps going after a problem.
type parser struct {
	*report
	file string
	doc  document
}

// parseFile adds each YAML document of a file to the policy's.
func (p *parser) parseFile(file string, data []byte) {
	p.file = file
	if at, found := findInvalidText(file, data); found {
		p.unreadable(at, invalidTextMessage)
		return
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	sizes := map[*yaml.Node]int{}
	total := 0
	for {
		var root yaml.Node
		err := decoder.Decode(&root)
		if errors.Is(err, io.EOF) {
			return
		}
		if err != nil {
			p.syntaxError(data, err)
			return
		}
		total += expandedSize(&root, sizes)
		if total > maxNodes {
			p.unreadable(p.at(&root), "with its aliases expanded, the file has more than the limit of 500,000 values")
			return
		}
		for _, node := range root.Content {
			p.document(node)
		}
	}
}

const invalidTextMessage = "the file is not UTF-8 or UTF-16; save it as UTF-8"

// findInvalidText returns the place of the first byte of a file that is not text.
func findInvalidText(file string, data []byte) (at place, found bool) {
	offset := text.InvalidAt(data)
	if offset < 0 {
		return place{}, false
	}
	line, column := text.Position(data, offset)
	return place{file: file, line: line, column: column}, true
}

func (p *parser) syntaxError(data []byte, err error) {
	at := p.placeAt(1, 1)
	message := err.Error()
	if syntax, ok := errors.AsType[*yaml.LoadError](err); ok {
		at = p.placeAt(syntax.Mark.Line, syntax.Mark.Column)
		message = syntax.Message
	}
	p.unreadable(at, "invalid YAML: "+message+text.YAMLCause(data, at.line))
}

// unreadable reports a file whose declarations are lost, in whole or in part.
func (p *parser) unreadable(at place, message string) {
	p.errorf(at, "%s", message)
	p.doc.incomplete = true
}

// expandedSize counts nodes as if aliases were copies. It remembers sizes, so that it takes linear time.
func expandedSize(node *yaml.Node, sizes map[*yaml.Node]int) int {
	node = follow(node)
	if len(node.Content) == 0 {
		return 1
	}
	if size, known := sizes[node]; known {
		return size
	}
	// An anchor that contains itself finds this size, and so counts as too large.
	sizes[node] = maxNodes + 1
	size := 1
	for _, child := range node.Content {
		size = min(size+expandedSize(child, sizes), maxNodes+1)
	}
	sizes[node] = size
	return size
}

func (p *parser) at(node *yaml.Node) place { return p.placeAt(node.Line, node.Column) }

// placeAt takes an unknown line or column, which is 0, for the first.
func (p *parser) placeAt(line, column int) place {
	return place{file: p.file, line: max(line, 1), column: max(column, 1)}
}

// missing returns an empty word at a node. A required key starts as that, so that its absence is reported there.
func (p *parser) missing(node *yaml.Node) word { return word{at: p.at(node)} }

// follow returns the node that an alias stands for, and any other node as it is.
func follow(node *yaml.Node) *yaml.Node {
	if node.Alias != nil {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null"
}

// reader reads the value of a key, and stores it.
type reader func(value *yaml.Node)

// keys maps each key of a YAML mapping, in its documented spelling, to its reader.
type keys map[string]reader

// readKeys reads a YAML mapping whose keys match in any letter case. Errors call it what.
func (p *parser) readKeys(node *yaml.Node, what string, readers keys) {
	p.readKeysExcept(node, what, readers, map[string]bool{})
}

// readKeysExcept skips the keys that have been read, and adds its own to those. So a mapping's own
// keys outrank those that it merges in, and an earlier merge outranks a later one.
func (p *parser) readKeysExcept(node *yaml.Node, what string, readers keys, alreadyRead map[string]bool) {
	node = follow(node)
	if node.Kind != yaml.MappingNode {
		p.notAMapping(node, what)
		return
	}
	known := slices.Sorted(maps.Keys(readers))
	readHere := map[string]bool{}
	var merged []*yaml.Node
	for pair := range slices.Chunk(node.Content, 2) {
		key, value := follow(pair[0]), follow(pair[1])
		name, isKnown := documentedSpelling(key.Value, known)
		switch {
		case key.Value == mergeKey:
			merged = append(merged, items(value)...)
		case strings.HasPrefix(key.Value, "x-"):
			// Such a key is the user's own, as a place to keep anchors.
		case !isKnown:
			advice := cmp.Or(p.hint(key.Value, known), "; the keys are "+strings.Join(known, ", "))
			p.errorf(p.at(key), "unknown key %s in %s%s", text.Quote(key.Value), what, advice)
		case readHere[name]:
			p.errorf(p.at(key), "key %q appears twice in %s", name, what)
		case !alreadyRead[name]:
			readHere[name] = true
			readers[name](value)
		}
	}
	maps.Copy(alreadyRead, readHere)
	for _, base := range merged {
		p.readKeysExcept(base, what, readers, alreadyRead)
	}
}

func documentedSpelling(key string, known []string) (name string, ok bool) {
	for _, candidate := range known {
		if strings.EqualFold(candidate, key) {
			return candidate, true
		}
	}
	return "", false
}

// notAMapping reports a node that should be a YAML mapping. Null passes for an empty one.
func (p *parser) notAMapping(node *yaml.Node, what string) {
	if !isNull(node) {
		p.errorf(p.at(node), "%s must be a mapping of keys to values%s", what, oddSpaceHint(node.Value))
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
func each[T any](list *[]T, read func(*yaml.Node) T) reader {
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
		return p.missing(node)
	}
	return word{text: node.Value, at: p.at(node)}
}

func (p *parser) text(node *yaml.Node) string { return p.word(node).text }

// into returns a reader that stores one scalar.
func (p *parser) into(target *word) reader {
	return func(node *yaml.Node) { *target = p.word(node) }
}

// intoBool returns a reader that stores true or false.
func (p *parser) intoBool(target *bool) reader {
	return func(node *yaml.Node) { *target = p.boolean(node) }
}

// named reads either a bare name or a mapping with a name and more keys.
func (p *parser) named(node *yaml.Node, what string, more keys) word {
	if node.Kind == yaml.ScalarNode {
		return p.word(node)
	}
	name := p.missing(node)
	readers := keys{"name": p.into(&name)}
	maps.Copy(readers, more)
	p.readKeys(node, what, readers)
	return name
}

func (p *parser) name(node *yaml.Node) word { return p.named(node, "a name", nil) }

func (p *parser) boolean(node *yaml.Node) bool {
	switch strings.ToLower(node.Value) {
	case "true", "yes", "on":
		return true
	case "false", "no", "off":
		return false
	}
	p.errorf(p.at(node), "expected true or false, not %s", text.Quote(node.Value))
	return false
}
