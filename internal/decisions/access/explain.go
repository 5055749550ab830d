package access

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
)

// maxNodes keeps the account of a denial readable.
const maxNodes = 200

// Node is a step from a resource towards the subject, or says what was missing there.
type Node struct {
	Relation   string            `json:"relation,omitempty"`
	ID         string            `json:"id,omitempty"`
	Specifiers map[string]string `json:"specifiers,omitempty"`
	// Caveat is the name of any other condition that the tuple has.
	Caveat    string    `json:"caveat,omitempty"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	Missing   string    `json:"missing,omitempty"`
	Children  []*Node   `json:"children,omitempty"`
	// Object is the ID without a relation, and is empty for a wildcard.
	Object string `json:"-"`
}

func (w *walk) nodeFor(t tuple.Tuple, children []*Node) *Node {
	n := &Node{
		Relation:   t.Relation,
		ID:         w.Policy.ShowSubject(t.Subject.ID, t.SubjectRelation),
		Object:     w.Policy.ShowID(t.Subject.ID),
		Specifiers: t.Condition.Specifiers.Map(),
		Caveat:     t.Condition.Caveat.Name,
		ExpiresAt:  t.Condition.Expiry,
		Children:   children,
	}
	if t.Subject.ID == names.Any {
		n.ID = t.Subject.Type + ":*"
		n.Object = ""
	}
	return n
}

// describeMiss says that a relation of a type does not lead to the question's subject.
func (w *walk) describeMiss(kind *policy.Type, relation *policy.Relation) string {
	subject := w.Policy.ShowID(w.q.Subject)
	action, granting := strings.CutSuffix(relation.Name, names.ActionSuffix)
	switch {
	case granting && kind.Kind == policy.RoleV2:
		return "the role does not have " + action
	case granting && relation.Managed:
		return fmt.Sprintf("no v1 role here gives %s to %s", action, subject)
	}
	return w.Policy.DescribeAbsence(subject, relation.Name)
}

// Explain is Can, with the path that grants the action or with what was missing.
func (d *Decider) Explain(ctx context.Context, question Question) (Decision, error) {
	decision, err := d.Can(ctx, question)
	if err != nil {
		return Decision{}, err
	}
	q, _ := d.resolve(question, parts{subject: true, resource: true})
	if !q.isAction {
		return decision, nil
	}
	found, err := d.search(ctx, q)
	if err != nil {
		return Decision{}, err
	}
	root := &Node{ID: d.Policy.ShowID(q.Resource), Object: d.Policy.ShowID(q.Resource), Children: found.misses}
	if p := found.covering(q); p != nil {
		root.Children = p.path
	} else if len(found.proofs) > 0 {
		root.Children = nil
		for _, p := range found.proofs {
			missing := fmt.Sprintf("a grant for %s does not cover %s", p.condition.Encode(), cmp.Or(string(tuple.NewSpecifiers(q.With)), "a question with no specifiers"))
			if p.lacks != "" {
				missing = "it depends on context that the question does not give: " + p.lacks
			}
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

// Label says what the node is, in one line.
func (n *Node) Label() string {
	if n.Missing != "" {
		return "✗ " + n.Missing
	}
	return strings.TrimSpace(n.Relation+" "+n.ID) + n.Condition()
}

// Condition is the end of the label, which says when the step counts.
func (n *Node) Condition() (label string) {
	if len(n.Specifiers) > 0 {
		label += " for " + string(tuple.NewSpecifiers(n.Specifiers))
	} else if n.Caveat != "" {
		label += " if " + n.Caveat
	}
	if !n.ExpiresAt.IsZero() {
		label += " until " + n.ExpiresAt.Format(time.RFC3339)
	}
	return label
}

// Draw returns the tree as lines of text.
func (n *Node) Draw() []string {
	lines := []string{n.Label()}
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
