package console

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/operations/history"
	"github.com/relsync/relsync/internal/operations/wholestate"
)

const (
	eventsOnPage = 100
	// drawn is how many tuples the graph has on each side.
	drawn = 16
)

func (c *Console) resource(r *http.Request) (page, error) {
	data := struct {
		history.History
		Asked, Mistake, Example string
		Graph                   *drawing
		Partial                 bool
	}{Asked: strings.TrimSpace(r.FormValue("id"))}
	p := page{Title: cmp.Or(data.Asked, "Resource"), Section: "resource", template: "resource", data: &data}
	current, err := c.Policy.Current()
	if current.Version == nil {
		return p, err
	} else if data.Example = exampleID(current.Policy, false); data.Asked == "" {
		return p, nil
	}
	d, err := c.stores(r.Context())
	if err == nil {
		data.History, err = history.Read(r.Context(), history.StoresOf(d), history.Request{
			Options:        wholestate.Options{Files: c.Files},
			Resource:       data.Asked,
			Limit:          eventsOnPage,
			AlwaysIncoming: true,
		})
	}
	if errors.Is(err, policy.ErrInvalidID) || errors.Is(err, policy.ErrUnknownPrefix) {
		data.Mistake, p.status = err.Error(), http.StatusBadRequest
		return p, nil
	}
	slices.Reverse(data.Events)
	if data.Partial = max(len(data.Outgoing), len(data.Incoming)) > drawn; len(data.Tuples) > 0 {
		data.Graph = neighbours(current.Policy, data.History)
	}
	return p, err
}

// exampleID shows how this policy's IDs are written.
func exampleID(p *policy.Policy, principal bool) string {
	for _, t := range p.Types() {
		if t.Principal == principal && t.Kind == policy.Resource && t.Members == "" {
			return p.ExampleID(t)
		}
	}
	return ""
}

// neighbours draws what names a resource on its left, and what it names on its right.
func neighbours(p *policy.Policy, h history.History) *drawing {
	d := &drawing{Label: "The relations of " + h.Resource}
	centre := d.add(box{Title: h.Resource, Class: "current", column: 1})
	boxFor := func(o tuple.Object, column int) *box {
		b := box{Title: o.Type + ":*", column: column}
		if o.ID != names.Any {
			b.Title = p.ShowID(o.ID)
			b.Link = "/resource?id=" + url.QueryEscape(b.Title)
		}
		if i := slices.IndexFunc(d.Boxes, func(other *box) bool { return other.Title == b.Title && other.column == column }); i >= 0 {
			return d.Boxes[i]
		}
		return d.add(b)
	}
	for _, t := range some(h.Incoming) {
		boxFor(t.Resource, 0).row(label(t), "").point(centre)
	}
	for _, t := range some(h.Outgoing) {
		centre.row(label(t), "").point(boxFor(t.Subject, 2))
	}
	return d.layOut()
}

// some takes from each relation in turn, so that a large one does not hide the others.
func some(tuples []tuple.Tuple) (taken []tuple.Tuple) {
	for turn := 0; len(taken) < min(drawn, len(tuples)); turn++ {
		seen := map[string]int{}
		for _, t := range tuples {
			kind := t.Resource.Type + "#" + t.Relation
			if seen[kind]++; seen[kind] == turn+1 && len(taken) < drawn {
				taken = append(taken, t)
			}
		}
	}
	return slices.SortedFunc(slices.Values(taken), tuple.Tuple.Compare)
}

func label(t tuple.Tuple) string {
	label := strings.TrimSuffix(t.Relation+" #"+t.SubjectRelation, " #")
	if specifiers := t.Condition.Specifiers; specifiers != "" {
		label += " for " + string(specifiers)
	} else if t.Condition.HasCaveat() {
		label += " if " + t.Condition.Caveat.Name
	}
	if expiry := t.Condition.Expiry; !expiry.IsZero() {
		label += " until " + expiry.Format(time.DateOnly)
	}
	return label
}
