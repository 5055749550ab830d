package console

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/aymanbagabas/go-udiff"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/policylog"
)

func (c *Console) eachVersion(r *http.Request, each func(*policylog.Version)) error {
	d, err := c.stores(r.Context())
	if err != nil {
		return err
	}
	return d.Policies.EachKnown(r.Context(), each)
}

func (c *Console) policy(r *http.Request) (page, error) {
	var data struct {
		Versions []policylog.Ref
		Diagram  *drawing
	}
	var newest *policylog.Version
	err := c.eachVersion(r, func(v *policylog.Version) { newest, data.Versions = v, append(data.Versions, v.Ref) })
	if slices.Reverse(data.Versions); newest != nil {
		data.Diagram = diagram(newest.Policy)
	}
	return page{Title: "Policy", Section: "policy", template: "policy", data: data}, err
}

// diagram draws each type with its relations and permissions, to the left of the types that it names.
func diagram(p *policy.Policy) *drawing {
	const permissionsShown = 6
	d, boxes := &drawing{Label: "The policy's types and relations"}, map[string]*box{}
	for _, t := range p.Types() {
		boxes[t.Name] = d.add(box{Title: t.Name, Class: map[bool]string{true: "current"}[t.Principal]})
	}
	for _, t := range p.Types() {
		for _, relation := range t.Relations {
			name := relation.Name
			if relation.Managed && strings.HasSuffix(name, names.ActionSuffix) {
				name = "each action"
			}
			for _, target := range relation.Targets {
				if to := boxes[target.Type]; to != nil {
					boxes[t.Name].row(name, "").point(to)
				}
			}
		}
		for i, action := range t.Actions() {
			if i == permissionsShown {
				boxes[t.Name].row(fmt.Sprintf("and %d more", len(t.Permissions)-i), "permission")
				break
			}
			boxes[t.Name].row(action, "permission")
		}
	}
	rank(d.Boxes)
	return d.layOut()
}

// rank gives each box the column of the longest way to it. A way that comes back counts for nothing.
func rank(boxes []*box) {
	var order []*box
	seen := map[*box]bool{}
	var visit func(*box)
	visit = func(b *box) {
		if !seen[b] {
			seen[b] = true
			eachTarget(b, visit)
			order = append(order, b)
		}
	}
	for _, b := range boxes {
		visit(b)
	}
	for _, b := range slices.Backward(order) {
		delete(seen, b)
		eachTarget(b, func(to *box) {
			if seen[to] {
				to.column = max(to.column, b.column+1)
			}
		})
	}
}

func eachTarget(b *box, each func(*box)) {
	for _, r := range b.Rows {
		for _, to := range r.to {
			each(to)
		}
	}
}

type fileChange struct {
	Name, Change string
	Lines        []diffLine
}

type diffLine struct{ Text, Class string }

func (c *Console) version(r *http.Request) (page, error) {
	var before, found *policylog.Version
	if err := c.eachVersion(r, func(v *policylog.Version) {
		if fmt.Sprint(v.Sequence) == r.PathValue("sequence") {
			found = v
		} else if found == nil {
			before = v
		}
	}); err != nil {
		return page{Section: "policy"}, err
	} else if found == nil {
		return notFound(r)
	}
	return page{Title: "Policy " + found.Digest, Section: "policy", template: "version", data: struct {
		policylog.Ref
		Before *policylog.Version
		Files  []fileChange
	}{found.Ref, before, differences(cmp.Or(before, new(policylog.Version)), found)}}, nil
}

func differences(before, after *policylog.Version) (changes []fileChange) {
	texts := map[string][2]string{}
	for side, v := range []*policylog.Version{before, after} {
		for _, file := range v.Files {
			both := texts[file.Name]
			both[side] = string(file.Data)
			texts[file.Name] = both
		}
	}
	for _, name := range slices.Sorted(maps.Keys(texts)) {
		old, now := texts[name][0], texts[name][1]
		if old == now {
			continue
		}
		change := fileChange{Name: name, Change: cmp.Or(map[bool]string{true: "added"}[old == ""], map[bool]string{true: "removed"}[now == ""], "changed")}
		for _, line := range strings.Split(strings.TrimSuffix(udiff.Unified("", "", old, now), "\n"), "\n")[2:] {
			class := map[byte]string{'+': "added", '-': "removed", '@': "muted", '\\': "muted"}[line[0]]
			change.Lines = append(change.Lines, diffLine{text.Printable(strings.ReplaceAll(line, "\t", "    ")), class})
		}
		changes = append(changes, change)
	}
	return changes
}
