package zed

import (
	"maps"
	"slices"

	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"
	"github.com/authzed/spicedb/pkg/schemadsl/input"
	"github.com/authzed/spicedb/pkg/schemadsl/parser"

	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
)

// node is the syntax tree. The compiler's own is private, stops at the first error, and forgets in which file a name stands.
type node struct {
	file       *source.File
	kind       dslshape.NodeType
	start      int
	properties map[string]string
	children   []*node
}

func (n *node) Connect(_ string, other parser.AstNode) {
	n.children = append(n.children, other.(*node))
}

func (n *node) MustDecorate(property, value string) parser.AstNode {
	n.properties[property] = value
	return n
}

func (n *node) MustDecorateWithInt(property string, value int) parser.AstNode {
	if property == dslshape.NodePredicateStartRune {
		n.start = value
	}
	return n
}

// all returns the nodes at and below n that fit.
func (n *node) all(fits func(*node) bool) (found []*node) {
	if fits(n) {
		found = append(found, n)
	}
	for _, child := range n.children {
		found = append(found, child.all(fits)...)
	}
	return found
}

func (n *node) ofKind(kind dslshape.NodeType) []*node {
	return n.all(func(n *node) bool { return n.kind == kind })
}

// naming returns the first node at or below n that has a name, or nil.
func (n *node) naming(name string, kinds ...dslshape.NodeType) *node {
	found := n.all(func(n *node) bool {
		return (len(kinds) == 0 || slices.Contains(kinds, n.kind)) && slices.Contains(slices.Collect(maps.Values(n.properties)), name)
	})
	return append(found, nil)[0]
}

func (n *node) problem(message string) Problem {
	line, column := text.Position(n.file.Data, n.start)
	return Problem{n.file.Shown(), line, column, message}
}

func parse(file *source.File) *node {
	return parser.Parse(func(_ input.Source, kind dslshape.NodeType) parser.AstNode {
		return &node{file: file, kind: kind, properties: map[string]string{}}
	}, input.Source(file.Name), string(file.Data)).(*node)
}
