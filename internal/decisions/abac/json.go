package abac

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/rawjson"
	"github.com/relsync/relsync/internal/core/text"
)

const maxProblems = 1000

// file is the text that nodes are slices of.
type file struct {
	policy.File
	data []byte
}

// node is a valid JSON value with its place in a file. For a key that is absent, raw is nil.
type node struct {
	*file
	raw json.RawMessage
	// offset is where the value starts in the file.
	offset int
}

func (n node) isAbsent() bool { return n.raw == nil }

func (n node) isNull() bool { return n.isAbsent() || rawjson.IsNull(n.raw) }

func (n node) startsWith(b byte) bool { return !n.isAbsent() && n.raw[0] == b }

func (n node) position() (line, column int) { return text.Position(n.data, n.offset) }

// child returns the node for a value that starts at an offset within n.
func (n node) child(offset int, value json.RawMessage) node {
	return node{file: n.file, raw: value, offset: n.offset + offset}
}

// member is a rawjson.Member whose value knows its place, so that a problem can point at it.
type member struct {
	key string
	node
}

// members returns nil for anything but an object.
func (n node) members() []member {
	if !rawjson.IsObject(n.raw) {
		return nil
	}
	var members []member
	for offset, m := range rawjson.Members(n.raw) {
		members = append(members, member{key: m.Key, node: n.child(offset, m.Value)})
	}
	return members
}

// reader reads nodes, and collects every problem.
type reader struct {
	problems policy.Problems
	// failed says that there was an error, even if it came after maxProblems warnings.
	failed bool
}

func (r *reader) errorf(at node, format string, args ...any) {
	r.failed = true
	r.report(at, policy.Problem{Message: fmt.Sprintf(format, args...)})
}

func (r *reader) warnf(at node, format string, args ...any) {
	r.report(at, policy.Problem{Message: fmt.Sprintf(format, args...), Warning: true})
}

func (r *reader) report(at node, problem policy.Problem) {
	if len(r.problems) >= maxProblems {
		return
	}
	problem.File = at.Path
	problem.Line, problem.Column = at.position()
	r.problems = append(r.problems, problem)
}

// object returns the members of an object under the given keys, which match as text.Fold does. A
// key that ends in ? is optional. An absent member has the place of its object, for errors.
func (r *reader) object(n node, what string, keys ...string) map[string]node {
	found := map[string]node{}
	var known, required []string
	for _, key := range keys {
		name, optional := strings.CutSuffix(key, "?")
		known = append(known, name)
		if !optional {
			required = append(required, name)
		}
		found[name] = n.child(0, nil)
	}
	if n.isAbsent() {
		return found
	}
	if !rawjson.IsObject(n.raw) {
		r.errorf(n, "%s must be an object", what)
		return found
	}

	for _, m := range n.members() {
		i := text.Index(known, m.key)
		switch {
		case i < 0:
			r.errorf(m.node, "unknown key %s in %s%s", text.Quote(m.key), what, text.Hint(m.key, known))
		case !found[known[i]].isAbsent():
			r.errorf(m.node, "key %q appears twice in %s", known[i], what)
		default:
			found[known[i]] = m.node
		}
	}
	for _, name := range required {
		if found[name].isAbsent() {
			r.errorf(n, "%s needs the key %q", what, name)
		}
	}
	return found
}

// list returns the items of a list. An absent node has none.
func (r *reader) list(n node, what string) []node {
	if n.isAbsent() {
		return nil
	}
	if !rawjson.IsArray(n.raw) {
		r.errorf(n, "%s must be a list", what)
		return nil
	}
	var items []node
	for offset, value := range rawjson.Elements(n.raw) {
		items = append(items, n.child(offset, value))
	}
	return items
}

// name returns a string that must not be empty. An absent node gives "".
func (r *reader) name(n node, what string) string {
	if n.isAbsent() {
		return ""
	}
	if !rawjson.IsString(n.raw) || string(n.raw) == `""` {
		r.errorf(n, "%s must be a string that is not empty", what)
		return ""
	}
	return rawjson.Unquote(n.raw)
}
