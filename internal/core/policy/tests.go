package policy

import (
	"encoding/json"
	"regexp"

	"github.com/relsync/relsync/internal/core/policytest"
	"github.com/relsync/relsync/internal/core/text"
)

func (c *compiler) declareTests() {
	for _, decl := range c.doc.tests {
		decl.Allowed, decl.Denied = c.checksOf(decl.allowed), c.checksOf(decl.denied)
		c.policy.tests = append(c.policy.tests, decl.Test)
	}
}

var checkShape = regexp.MustCompile(`(?s)^(.+?)#(\w+)@(.+?)(?: with (\{.*\}))?$`)

func (c *compiler) checksOf(words []word) (checks []policytest.Check) {
	for _, w := range words {
		parts := checkShape.FindStringSubmatch(w.text)
		if parts == nil || parts[4] != "" && !json.Valid([]byte(parts[4])) {
			c.errorf(w.at, `%s is no check: write "document:plan#view@user:ann", and after it perhaps: with {"ip": "10.0.0.1"}`, text.Quote(w.text))
			continue
		}
		checks = append(checks, policytest.Check{Text: w.text, Resource: parts[1], Action: parts[2], Subject: parts[3], Context: parts[4]})
	}
	return checks
}
