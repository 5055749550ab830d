package zed

import (
	"slices"

	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"
	"github.com/authzed/spicedb/pkg/schemadsl/input"
	"github.com/authzed/spicedb/pkg/schemadsl/parser"

	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
)

// node is a node of the syntax tree, which gives problems their places. The compiler's own tree is
// private, stops at the first error, and forgets in which file a name stands.
type node struct {
	file *source.File
	kind dslshape.NodeType
	// start is the node's offset in the file.
	start      int
	properties map[string]string
	children   []*node
}

func parse(file *source.File) *node {
	newNode := func(_ input.Source, kind dslshape.NodeType) parser.AstNode {
		return &node{file: file, kind: kind, properties: map[string]string{}}
	}
	return parser.Parse(newNode, input.Source(file.Name), string(file.Data)).(*node)
}

// Connect implements parser.AstNode.
func (n *node) Connect(_ string, other parser.AstNode) {
	n.children = append(n.children, other.(*node))
}

// MustDecorate implements parser.AstNode.
func (n *node) MustDecorate(property, value string) parser.AstNode {
	n.properties[property] = value
	return n
}

// MustDecorateWithInt implements parser.AstNode.
func (n *node) MustDecorateWithInt(property string, value int) parser.AstNode {
	if property == dslshape.NodePredicateStartRune {
		n.start = value
	}
	return n
}

// ofKind returns the nodes of one kind, at and below n.
func (n *node) ofKind(kind dslshape.NodeType) []*node {
	var found []*node
	if n.kind == kind {
		found = append(found, n)
	}
	for _, child := range n.children {
		found = append(found, child.ofKind(kind)...)
	}
	return found
}

// findName returns the first node at or below n that mentions a name, or nil. If kinds are given,
// the node must be of one of them.
func (n *node) findName(name string, kinds ...dslshape.NodeType) *node {
	kindFits := len(kinds) == 0 || slices.Contains(kinds, n.kind)
	if kindFits && n.mentions(name) {
		return n
	}
	return n.findNameBelow(name, kinds...)
}

// findNameBelow is findName without n itself.
func (n *node) findNameBelow(name string, kinds ...dslshape.NodeType) *node {
	for _, child := range n.children {
		if found := child.findName(name, kinds...); found != nil {
			return found
		}
	}
	return nil
}

func (n *node) mentions(name string) bool {
	for _, value := range n.properties {
		if value == name {
			return true
		}
	}
	return false
}

func (n *node) problem(message string) Problem {
	line, column := text.Position(n.file.Data, n.start)
	return Problem{File: n.file.Shown(), Line: line, Column: column, Message: message}
}
