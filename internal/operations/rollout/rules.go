package rollout

import (
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/source"
)

// compareRules names the changes outside the schema that can make relsync's own answers allow more.
func compareRules(before, after *policy.Policy) []string {
	var changes []string
	for _, key := range before.SpecifierKeys() {
		for _, value := range before.SpecifierValues(key) {
			was, _ := before.SpecifierPath(key, value)
			now, err := after.SpecifierPath(key, value)
			if err == nil && !slices.Equal(was, now) {
				changes = append(changes, fmt.Sprintf("specifier value %s=%s moves, so other bindings cover it", key, value))
			}
		}
	}
	if ruleFilesOf(before).Digest() != ruleFilesOf(after).Digest() {
		changes = append(changes, "a file of attribute rules changes")
	}
	return changes
}

func ruleFilesOf(p *policy.Policy) source.Files {
	return slices.DeleteFunc(slices.Clone(p.Sources()), func(file source.File) bool { return !file.Rules })
}
