package policy

import (
	"encoding/json"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/relsync/relsync/internal/core/policytest"
)

// testDecl is a test whose checks are still text.
type testDecl struct {
	policytest.Test
	allowed, denied []word
}

func (p *parser) test(node *yaml.Node) testDecl {
	var test testDecl
	test.Place = p.at(node).String()
	p.readKeys(node, "a test", keys{
		"name":        func(value *yaml.Node) { test.Name = p.text(value) },
		"natsSubject": func(value *yaml.Node) { test.Subject = p.text(value) },
		"allowed":     each(&test.allowed, p.word),
		"denied":      each(&test.denied, p.word),
		"deadLetters": each(&test.DeadLetters, p.text),
		"tuples":      func(value *yaml.Node) { test.Tuples = p.expectedTuples(value) },
		"events":      func(value *yaml.Node) { p.testEvents(value, &test) },
	})
	if test.Name == "" {
		p.errorf(p.at(node), "the test has no name")
	}
	return test
}

// expectedTuples never returns nil, because a test that expects no tuples differs from one that does not say.
func (p *parser) expectedTuples(node *yaml.Node) []string {
	tuples := []string{}
	for _, item := range items(node) {
		tuples = append(tuples, p.text(item))
	}
	return tuples
}

// testEvents reads either the events themselves or the path of a file, which is relative to the YAML file.
func (p *parser) testEvents(node *yaml.Node, test *testDecl) {
	switch {
	case node.Kind != yaml.ScalarNode || isNull(node):
		for _, item := range items(node) {
			test.Events = append(test.Events, jsonOf(item))
		}
	case filepath.IsAbs(node.Value):
		test.File = filepath.Clean(node.Value)
	default:
		test.File = filepath.Join(filepath.Dir(p.file), node.Value)
	}
}

// jsonOf converts YAML to JSON. It keeps a number's digits and a time's text, as a producer would send them.
func jsonOf(node *yaml.Node) json.RawMessage {
	node = follow(node)
	switch node.Kind {
	case yaml.SequenceNode:
		return jsonOfList(node)
	case yaml.MappingNode:
		return jsonOfMapping(node)
	}
	return jsonOfScalar(node)
}

func jsonOfList(node *yaml.Node) json.RawMessage {
	var elements []string
	for _, item := range node.Content {
		elements = append(elements, string(jsonOf(item)))
	}
	return json.RawMessage("[" + strings.Join(elements, ",") + "]")
}

func jsonOfMapping(node *yaml.Node) json.RawMessage {
	members := map[string]json.RawMessage{}
	for pair := range slices.Chunk(node.Content, 2) {
		key := follow(pair[0]).Value
		value := jsonOf(pair[1])
		if key != mergeKey {
			members[key] = value
			continue
		}
		// The members so far outrank those that are merged in.
		merged := map[string]json.RawMessage{}
		if err := json.Unmarshal(value, &merged); err == nil && merged != nil {
			maps.Copy(merged, members)
			members = merged
		}
	}
	data, _ := json.Marshal(members) // Each member is valid JSON, so this cannot fail.
	return data
}

func jsonOfScalar(node *yaml.Node) json.RawMessage {
	tag := node.ShortTag()
	isNumber := tag == "!!int" || tag == "!!float"
	switch {
	case isNull(node):
		return json.RawMessage("null")
	case tag == "!!bool":
		isTrue := strings.EqualFold(node.Value, "true")
		return json.RawMessage(strconv.FormatBool(isTrue))
	case isNumber && json.Valid([]byte(node.Value)):
		return json.RawMessage(node.Value)
	}
	data, _ := json.Marshal(node.Value) // A string cannot fail.
	return data
}
