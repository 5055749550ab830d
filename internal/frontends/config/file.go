package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/relsync/relsync/internal/core/text"
)

const (
	maxFileSize = 1 << 20
	// maxKeys stops aliases from multiplying a small file.
	maxKeys = 10_000
)

// fileReader walks a config file. It never prints a value, which may be a secret.
type fileReader struct {
	*Config
	path   string
	accept func(key string, values []string) bool
	keys   int
	seen   map[string]bool
	unused []string
}

func (c *Config) fromFile(path string, accept func(string, []string) bool) (warning string, err error) {
	data, err := text.ReadFile(path, maxFileSize)
	if path = text.Printable(path); err != nil {
		return "", fmt.Errorf("config file %s: %w", path, err)
	}
	if offset := text.InvalidAt(data); offset >= 0 {
		line, column := text.Position(data, offset)
		return "", fmt.Errorf("%s:%d:%d: the file is not UTF-8 or UTF-16; save it as UTF-8", path, line, column)
	}
	r := fileReader{Config: c, path: path, accept: accept, seen: map[string]bool{}}
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var root yaml.Node
		err := decoder.Decode(&root)
		if syntax, ok := errors.AsType[*yaml.LoadError](err); ok {
			return "", fmt.Errorf("%s:%d:%d: invalid YAML: %s%s", path, syntax.Mark.Line, syntax.Mark.Column, syntax.Message, text.YAMLCause(data, syntax.Mark.Line))
		} else if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return "", fmt.Errorf("%s: %w", path, err)
		}
		for _, document := range root.Content {
			if err := r.walk("", document); err != nil {
				return "", err
			}
		}
	}
	if len(r.unused) > 0 {
		warning = fmt.Sprintf("%s: relsync has no use for %s", path, strings.Join(r.unused, ", "))
	}
	return warning, nil
}

func (r *fileReader) walk(key string, node *yaml.Node) error {
	fail := func(message string) error { return fmt.Errorf("%s:%d:%d: %s", r.path, node.Line, node.Column, message) }
	if node.Alias != nil {
		node = node.Alias
	}
	if r.keys++; r.keys > maxKeys {
		return fail("with its aliases expanded, the file has more than the limit of 10,000 keys")
	}
	i := slices.IndexFunc(r.settings, func(s *setting) bool { return text.Fold(s.key) == text.Fold(key) })
	switch {
	case node.ShortTag() == "!!null":
	case i >= 0:
		if err := r.take(r.settings[i], node); err != nil {
			return fail(r.settings[i].key + ": " + err.Error())
		}
	case node.Kind == yaml.MappingNode:
		for pair := range slices.Chunk(node.Content, 2) {
			inner := strings.TrimPrefix(key+"."+pair[0].Value, ".")
			if pair[0].Value == "<<" {
				inner = key
			}
			if err := r.walk(inner, pair[1]); err != nil {
				return err
			}
		}
	case key == "":
		return fail("a config file is a mapping of keys to values")
	default:
		r.unused = append(r.unused, text.Printable(key)+r.hint(key))
	}
	return nil
}

func (r *fileReader) hint(key string) string {
	// Comparing last parts keeps the shared start of long keys from passing for likeness.
	section := key[:strings.LastIndexByte(key, '.')+1]
	var siblings []string
	for _, s := range r.settings {
		if rest, found := strings.CutPrefix(s.key, strings.ToLower(section)); found {
			siblings = append(siblings, rest)
		}
	}
	if hint := text.Hint(key[len(section):], siblings); hint != "" {
		return " (" + strings.TrimPrefix(hint, "; ") + ")"
	}
	return ""
}

func (r *fileReader) take(s *setting, node *yaml.Node) error {
	if r.seen[s.key] {
		return errors.New("the key appears twice")
	}
	r.seen[s.key] = true
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	var values []string
	for _, item := range items {
		if item.Alias != nil {
			item = item.Alias
		}
		if item.Kind != yaml.ScalarNode {
			return errors.New("expected a value, not a mapping")
		}
		values = append(values, item.Value)
	}
	if !r.accept(s.key, values) || s.given {
		return nil
	}
	return s.set(values)
}
