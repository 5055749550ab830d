package access

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/policy"
	"github.com/relsync/relsync/translator"
)

// maxNodes keeps the account of a denial readable.
const maxNodes = 200

// Node is a step from a resource towards the subject, or says what was missing there.
type Node struct {
	Relation   string            `json:"relation,omitempty"`
	ID         string            `json:"id,omitempty"`
	Specifiers map[string]string `json:"specifiers,omitempty"`
	Missing    string            `json:"missing,omitempty"`
	Children   []*Node           `json:"children,omitempty"`
}

func nodeFor(tuple translator.Tuple, children []*Node) *Node {
	n := &Node{Relation: tuple.Relation, ID: tuple.Subject.ID, Children: children}
	if n.Specifiers, _ = tuple.Caveat.Specifiers(); n.ID == names.Any {
		n.ID = tuple.Subject.Type + ":*"
	}
	return n
}

func describeMiss(kind *policy.Type, relation *policy.Relation, subject string) string {
	action, granting := strings.CutSuffix(relation.Name, names.ActionSuffix)
	switch {
	case granting && kind.Kind == policy.RoleV2:
		return "the role does not have " + action
	case granting:
		return fmt.Sprintf("no v1 role here gives %s to %s", action, subject)
	}
	return fmt.Sprintf("%s is not a %s", subject, relation.Name)
}

// Explain is Can, with the path that grants the action or with what was missing.
func (d *Decider) Explain(ctx context.Context, question Question) (Decision, error) {
	decision, err := d.Can(ctx, question)
	if err != nil {
		return Decision{}, err
	}
	q, _ := d.resolve(question, parts{subject: true, resource: true})
	if !q.inGraph() {
		return decision, nil
	}
	found, err := d.search(ctx, q)
	if err != nil {
		return Decision{}, err
	}
	root := &Node{ID: q.Resource, Children: found.misses}
	if p := found.covering(q); p != nil {
		root.Children = p.path
	} else if len(found.proofs) > 0 {
		root.Children = nil
		for _, p := range found.proofs {
			missing := fmt.Sprintf("a grant for %s does not cover %s", p.caveat, cmp.Or(string(translator.CaveatFor(q.With)), "a question with no specifiers"))
			root.Children = append(root.Children, &Node{Missing: missing, Children: p.path})
		}
	}
	decision.Path = root.within(new(maxNodes))
	return decision, nil
}

// within copies a tree up to a number of nodes. Shared branches can make it far larger than the graph.
func (n *Node) within(budget *int) *Node {
	copied := *n
	copied.Children = nil
	for i, child := range n.Children {
		if *budget--; *budget < 0 {
			copied.Children = append(copied.Children, &Node{Missing: fmt.Sprintf("%d more, not shown", len(n.Children)-i)})
			break
		}
		copied.Children = append(copied.Children, child.within(budget))
	}
	return &copied
}

// Draw returns the tree as lines of text.
func (n *Node) Draw() []string {
	label := strings.TrimSpace(n.Relation + " " + n.ID)
	if n.Missing != "" {
		label = "✗ " + n.Missing
	} else if len(n.Specifiers) > 0 {
		label += " for " + string(translator.CaveatFor(n.Specifiers))
	}
	lines := []string{label}
	for i, child := range n.Children {
		indent, rest := "├─ ", "│  "
		if i == len(n.Children)-1 {
			indent, rest = "└─ ", "   "
		}
		for _, line := range child.Draw() {
			lines, indent = append(lines, indent+line), rest
		}
	}
	return lines
}
