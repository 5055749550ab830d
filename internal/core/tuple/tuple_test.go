package tuple_test

import (
	"testing"
	"time"

	"github.com/relsync/relsync/internal/core/tuple"
)

var (
	monday  = time.Date(2027, 1, 4, 10, 0, 0, 0, time.UTC)
	tuesday = monday.AddDate(0, 0, 1)

	always    = tuple.Condition{}
	inProd    = tuple.Condition{Specifiers: tuple.NewSpecifiers(map[string]string{"region": "eu", "env": "prod", "tier": "*"})}
	onNetwork = tuple.Condition{Caveat: tuple.NewCaveat("on_network", map[string]any{"cidr": "10.0.0.0/8"})}
)

func TestAConditionKeepsItsStoredText(t *testing.T) {
	for text, condition := range map[string]tuple.Condition{
		``:                                    always,
		`env=prod,region=eu`:                  inProd,
		`[on_call]`:                           {Caveat: tuple.NewCaveat("on_call", nil)},
		`[on_network:{"cidr":"10.0.0.0/8"}]`:  onNetwork,
		`[expiration:2027-01-04T10:00:00Z]`:   always.Until(monday),
		`[expiration:2027-01-04T10:00:00.5Z]`: always.Until(monday.Add(time.Second / 2)),
		`env=prod,region=eu[expiration:2027-01-04T10:00:00Z]`:                 inProd.Until(monday),
		`[on_network:{"cidr":"10.0.0.0/8"}][expiration:2027-01-04T10:00:00Z]`: onNetwork.Until(monday),
		`[note:{"text":"[expiration:2020-01-01T00:00:00Z]"}]`: {
			Caveat: tuple.NewCaveat("note", map[string]any{"text": "[expiration:2020-01-01T00:00:00Z]"}),
		},
	} {
		if got := condition.Encode(); got != text {
			t.Errorf("%+v is stored as %q, want %q", condition, got, text)
		}
		if got := tuple.DecodeCondition(text); got != condition {
			t.Errorf("%q is read as %+v, want %+v", text, got, condition)
		}
	}
}

func TestOneMomentInTwoZonesIsOneCondition(t *testing.T) {
	berlin := monday.In(time.FixedZone("CET", 3600))
	if always.Until(berlin) != always.Until(monday) {
		t.Error("the conditions differ")
	}
	if !inProd.Until(monday).Lasting().Expiry.IsZero() || !always.Until(monday).Lasting().IsZero() {
		t.Error("Lasting leaves an expiry")
	}
}

func TestWithin(t *testing.T) {
	for _, c := range []struct {
		name         string
		inner, outer tuple.Condition
		want         bool
	}{
		{"a caveat is within none", onNetwork, always, true},
		{"none is not within a caveat", always, onNetwork, false},
		{"different caveats do not compare", inProd, onNetwork, false},
		{"an earlier end", always.Until(monday), always.Until(tuesday), true},
		{"the same end", always.Until(monday), always.Until(monday), true},
		{"a later end", always.Until(tuesday), always.Until(monday), false},
		{"no end", onNetwork, onNetwork.Until(monday), false},
		{"a caveat and an earlier end", onNetwork.Until(monday), always.Until(tuesday), true},
	} {
		if got := c.inner.Within(c.outer); got != c.want {
			t.Errorf("%s: got %t", c.name, got)
		}
	}
}

func TestATupleInSpiceDBsNotation(t *testing.T) {
	grant := tuple.Tuple{
		Resource:  tuple.Object{Type: "tenant", ID: "tnntten-a"},
		Relation:  "grant",
		Subject:   tuple.Object{Type: "binding", ID: "permrbn-b"},
		Condition: inProd.Until(monday),
	}
	const wantGrant = `ns/tenant:tnntten-a#grant@ns/binding:permrbn-b` +
		`[ns/relsync_specifiers:{"bound":{"env":"prod","region":"eu"}}][expiration:2027-01-04T10:00:00Z]`
	if got := grant.Text("ns"); got != wantGrant {
		t.Errorf("got %s", got)
	}
	if got := grant.SubjectType("ns").String(); got != "ns/binding with ns/relsync_specifiers and expiration" {
		t.Errorf("the subject type is %s", got)
	}

	share := tuple.Tuple{
		Resource:        tuple.Object{Type: "document", ID: "document:plan"},
		Relation:        "viewer",
		Subject:         tuple.Object{Type: "team", ID: "team:eng"},
		SubjectRelation: "member",
		Condition:       onNetwork,
	}
	if got := share.Text(""); got != `document:plan#viewer@team:eng#member[on_network:{"cidr":"10.0.0.0/8"}]` {
		t.Errorf("got %s", got)
	}
	if got := share.SubjectType("").Form().String(); got != "team#member" {
		t.Errorf("the form is %s", got)
	}
}
