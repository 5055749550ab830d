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

type testDecl struct {
	policytest.Test
	allowed, denied []word
}

func (p *parser) test(node *yaml.Node) (t testDecl) {
	value := func(n *yaml.Node) string { return p.word(n).text }
	t.Place = p.at(node).String()
	p.mapping(node, "a test", keys{
		"name": func(n *yaml.Node) { t.Name = value(n) }, "natsSubject": func(n *yaml.Node) { t.Subject = value(n) },
		"allowed": each(&t.allowed, p.word), "denied": each(&t.denied, p.word), "deadLetters": each(&t.DeadLetters, value),
		"tuples": func(n *yaml.Node) {
			t.Tuples = []string{}
			each(&t.Tuples, value)(n)
		},
		"events": func(n *yaml.Node) {
			if n.Kind != yaml.ScalarNode || isNull(n) {
				each(&t.Events, jsonOf)(n)
			} else if t.File = filepath.Clean(n.Value); !filepath.IsAbs(n.Value) {
				t.File = filepath.Join(filepath.Dir(p.file), n.Value)
			}
		},
	})
	if t.Name == "" {
		p.errorf(p.at(node), "the test has no name")
	}
	return t
}

// jsonOf keeps a number's digits and a time's text, as a producer would send them.
func jsonOf(node *yaml.Node) json.RawMessage {
	var parts []string
	switch node = follow(node); {
	case node.Kind == yaml.SequenceNode:
		for _, item := range node.Content {
			parts = append(parts, string(jsonOf(item)))
		}
		return json.RawMessage("[" + strings.Join(parts, ",") + "]")
	case node.Kind == yaml.MappingNode:
		members := map[string]json.RawMessage{}
		for pair := range slices.Chunk(node.Content, 2) {
			if key, base := follow(pair[0]).Value, map[string]json.RawMessage{}; key != "<<" {
				members[key] = jsonOf(pair[1])
			} else if json.Unmarshal(jsonOf(pair[1]), &base) == nil {
				maps.Copy(base, members)
				members = base
			}
		}
		data, _ := json.Marshal(members)
		return data
	case isNull(node):
		return json.RawMessage("null")
	case node.ShortTag() == "!!bool":
		return json.RawMessage(strconv.FormatBool(strings.EqualFold(node.Value, "true")))
	case (node.ShortTag() == "!!int" || node.ShortTag() == "!!float") && json.Valid([]byte(node.Value)):
		return json.RawMessage(node.Value)
	}
	data, _ := json.Marshal(node.Value)
	return data
}
