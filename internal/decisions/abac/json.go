package abac

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
)

const maxProblems = 1000

// file is the text that nodes are slices of.
type file struct {
	policy.File
	data []byte
}

// node is a valid JSON value. The zero value is a key that is absent.
type node struct {
	*file
	raw json.RawMessage
	// offset is where the value starts in the file.
	offset int
}

func (n node) isNull() bool { return n.raw == nil || string(n.raw) == "null" }

func (n node) startsWith(b byte) bool { return n.raw != nil && n.raw[0] == b }

func (n node) position() (line, column int) { return text.Position(n.data, n.offset) }

type member struct {
	key string
	node
}

func (n node) members() (members []member) {
	if !n.startsWith('{') {
		return nil
	}
	text.MembersAt(n.raw, func(key string, value json.RawMessage, offset int) {
		members = append(members, member{key, node{n.file, value, n.offset + offset}})
	})
	return members
}

// reader reads nodes, and collects every problem.
type reader struct {
	problems policy.Problems
	failed   bool
}

func (r *reader) note(at node, warning bool, format string, args ...any) {
	if r.failed = r.failed || !warning; len(r.problems) < maxProblems {
		line, column := at.position()
		r.problems = append(r.problems, policy.Problem{File: at.Path, Line: line, Column: column, Warning: warning, Message: fmt.Sprintf(format, args...)})
	}
}

func (r *reader) errorf(at node, format string, args ...any) { r.note(at, false, format, args...) }

// object returns the members of an object by their documented names, which match in any case.
// A name that ends in ? is optional. An absent member stands at its object, for errors.
func (r *reader) object(n node, what string, keys ...string) map[string]node {
	found, known := map[string]node{}, make([]string, len(keys))
	for i, key := range keys {
		known[i] = strings.TrimSuffix(key, "?")
		found[known[i]] = node{file: n.file, offset: n.offset}
	}
	if !n.startsWith('{') {
		if n.raw != nil {
			r.errorf(n, "%s must be an object", what)
		}
		return found
	}
	for _, m := range n.members() {
		switch i := text.Index(known, m.key); {
		case i < 0:
			r.errorf(m.node, "unknown key %s in %s%s", text.Quote(m.key), what, text.Hint(m.key, known))
		case found[known[i]].raw != nil:
			r.errorf(m.node, "key %q appears twice in %s", known[i], what)
		default:
			found[known[i]] = m.node
		}
	}
	for i, key := range keys {
		if key == known[i] && found[key].raw == nil {
			r.errorf(n, "%s needs the key %q", what, key)
		}
	}
	return found
}

func (r *reader) list(n node, what string) (items []node) {
	if n.startsWith('[') {
		text.Elements(n.raw, func(offset int, value []byte) { items = append(items, node{n.file, value, n.offset + offset}) })
	} else if n.raw != nil {
		r.errorf(n, "%s must be a list", what)
	}
	return items
}

func (r *reader) name(n node, what string) string {
	if n.startsWith('"') && len(n.raw) > len(`""`) {
		return text.Unquote(n.raw)
	} else if n.raw != nil {
		r.errorf(n, "%s must be a string that is not empty", what)
	}
	return ""
}
