package console

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/decisions/access"
	"github.com/relsync/relsync/internal/stores/ledger"
)

func (c *Console) check(r *http.Request) (page, error) {
	field := func(name string) string { return strings.TrimSpace(r.FormValue(name)) }
	data := struct {
		access.Question
		Context, Mistake string
		Examples         [2]string
		Actions          []string
		Answer           *access.Decision
	}{Question: access.Question{Subject: field("subject"), Action: field("action"), Resource: field("resource"), Trusted: true}, Context: field("context")}
	p := page{Title: "Check", Section: "check", template: "check", data: &data}
	current, err := c.Policy.Current()
	if err != nil {
		return p, err
	}
	data.Examples, data.Actions = [2]string{exampleID(current.Policy, true), exampleID(current.Policy, false)}, current.Rules.Actions()
	for _, t := range current.Policy.Types() {
		data.Actions = append(data.Actions, t.Actions()...)
	}
	if data.Actions = slices.Compact(slices.Sorted(slices.Values(data.Actions))); data.Subject == "" || data.Action == "" || data.Resource == "" {
		return p, nil
	}
	decider := &access.Decider{Policy: current.Policy, Rules: current.Rules, SpiceDB: current.SpiceDB, Claimed: current.Claimed, Ledger: access.LedgerOf(c.ledger)}
	mistake := data.Attrs.AddContext(data.Context)
	if mistake == nil {
		var decision access.Decision
		if decision, err = decider.Explain(r.Context(), decider.WithContext(data.Question, data.Attrs.Context)); !errors.Is(err, access.ErrInvalid) {
			data.Answer = &decision
			return p, err
		}
		mistake = err
	}
	data.Mistake, p.status = mistake.Error(), http.StatusBadRequest
	return p, nil
}

func (c *Console) ledger(ctx context.Context) (*ledger.Ledger, error) {
	d, err := c.stores(ctx)
	if err != nil {
		return nil, err
	}
	return d.Ledger, nil
}
