package console

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deployment"
)

const lettersOnPage = 50

// chosen is some letters, with the part of the address that names them.
type chosen struct {
	triage.Selection
	stores                           *deployment.Deployment
	Cause, Sequence, From, EventType string
	Dropped, ReadOnly                bool
}

func (c *Console) choose(r *http.Request) (ch chosen, err error) {
	given := func(value string) []string { return map[bool][]string{true: {value}}[value != ""] }
	ch = chosen{
		Cause: r.FormValue("cause"), Sequence: cmp.Or(r.PathValue("sequence"), r.FormValue("sequence")), From: r.FormValue("from"), EventType: r.FormValue("event_type"),
		Dropped: r.FormValue("dropped") != "", ReadOnly: c.ReadOnly,
	}
	filter := triage.Filter{Causes: given(ch.Cause), Sources: given(ch.From), EventTypes: given(ch.EventType), Dropped: ch.Dropped}
	if sequence, _ := strconv.ParseUint(ch.Sequence, 10, 64); ch.Sequence != "" {
		filter.Sequences = []uint64{sequence}
	}
	// A letter's own page is still there after a retry or a drop.
	lookup := triage.SameState
	if r.PathValue("sequence") != "" {
		lookup = triage.AnyState
	}
	ch.stores, err = c.stores(r.Context())
	if err != nil {
		return ch, err
	}
	ch.Selection, err = c.letters.Select(r.Context(), ch.stores.Letters, filter, lookup)
	return ch, err
}

// Link returns a path with the query that names these letters.
func (ch chosen) Link(path string) string {
	query := url.Values{}
	for name, value := range map[string]string{"cause": ch.Cause, "sequence": ch.Sequence, "from": ch.From, "event_type": ch.EventType, "dropped": map[bool]string{true: "1"}[ch.Dropped]} {
		if value != "" {
			query.Set(name, value)
		}
	}
	return path + "?" + query.Encode()
}

func (c *Console) causes(r *http.Request) (page, error) {
	const shown = 100
	ch, err := c.choose(r)
	causes := triage.GroupByCause(ch.Letters)
	return page{Title: "Dead letters", Section: "letters", template: "causes", data: struct {
		chosen
		Causes []*triage.Group
		Total  int
	}{ch, causes[:min(shown, len(causes))], len(causes)}}, err
}

func (c *Console) list(r *http.Request) (page, error) {
	ch, err := c.choose(r)
	data := struct {
		chosen
		Group *triage.Group
		Page  []*triage.Letter
		// Older is the sequence from which the next page goes back, or 0.
		Older uint64
	}{chosen: ch}
	if causes := triage.GroupByCause(ch.Letters); len(causes) == 1 {
		data.Group = causes[0]
	}
	before, _ := strconv.ParseUint(r.FormValue("before"), 10, 64)
	for _, l := range slices.Backward(ch.Letters) {
		if len(data.Page) == lettersOnPage {
			data.Older = data.Page[lettersOnPage-1].Sequence
			break
		} else if before == 0 || l.Sequence < before {
			data.Page = append(data.Page, l)
		}
	}
	return page{Title: "Dead letters", Section: "letters", template: "list", data: data}, err
}

func (c *Console) letter(r *http.Request) (page, error) {
	p := page{Section: "letters", template: "letter"}
	ch, err := c.choose(r)
	if err == nil && len(ch.Letters) == 0 {
		err = triage.ErrNotDead
	}
	if err != nil {
		return p, err
	}
	shown, err := triage.NewInspector(ch.stores, c.Files).Show(r.Context(), ch.Letters)
	if err != nil {
		return p, err
	}
	p.Title, p.data = "Dead letter "+ch.Sequence, struct {
		triage.Details
		Body     payload
		ReadOnly bool
	}{shown[0], markPayload(shown[0]), c.ReadOnly}
	return p, nil
}
