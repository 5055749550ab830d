package policy

import (
	"encoding/json"
	"regexp"

	"github.com/relsync/relsync/internal/core/policytest"
	"github.com/relsync/relsync/internal/core/text"
)

func (c *compiler) declareTests() {
	for _, decl := range c.doc.tests {
		test := decl.Test
		test.Allowed = c.testChecks(decl.allowed)
		test.Denied = c.testChecks(decl.denied)
		c.policy.tests = append(c.policy.tests, test)
	}
}

func (c *compiler) testChecks(lines []word) []policytest.Check {
	var checks []policytest.Check
	for _, line := range lines {
		check, ok := parseCheck(line.text)
		if !ok {
			c.errorf(line.at, `%s is no check: write "document:plan#view@user:ann", and after it perhaps: with {"ip": "10.0.0.1"}`,
				text.Quote(line.text))
			continue
		}
		checks = append(checks, check)
	}
	return checks
}

// checkShape matches resource#action@subject, which "with" and a context may follow.
var checkShape = regexp.MustCompile(`(?s)^(.+?)#(\w+)@(.+?)(?: with (\{.*\}))?$`)

func parseCheck(written string) (check policytest.Check, ok bool) {
	parts := checkShape.FindStringSubmatch(written)
	if parts == nil {
		return policytest.Check{}, false
	}
	check = policytest.Check{Text: written, Resource: parts[1], Action: parts[2], Subject: parts[3], Context: parts[4]}
	return check, check.Context == "" || json.Valid([]byte(check.Context))
}
