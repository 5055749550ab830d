//go:build upgrade

// Package differential gives the same seeded random workloads to today's code and to the last
// release, and wants the same outcomes, tuples and stored bytes from both.
//
// One test goes through the public Go API, event by event. The other runs the two binaries, for
// what that API cannot reach: dead letters, changes of policy and the operator's commands.
package differential

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

// release is the commit to compare with.
const release = "c7032c6"

var firstSeed = flag.Uint64("seed", 1, "the first seed")

// policyKind is one way to write a policy, with the workload that goes with it.
type policyKind struct {
	name  string
	files []string
	// steps are picked from evenly, so one that is listed twice comes twice as often.
	steps []stepMaker
	// foreignTuple makes a tuple of another writer's.
	foreignTuple stepMaker
	// These start the IDs in rows, and in the events that both files of mappings read.
	user, team, doc, folder string
	// docType is the type of doc, and shownAs is what commands want before its IDs.
	docType, shownAs string
	// stateDoc returns the type and the data of a valid event that says all about a doc.
	stateDoc func(*workload) (eventType string, data object)
	// sequinTable comes from Sequin, and the others from Debezium. The positions of the two cannot be compared.
	sequinTable string
	// outcomes lists each status and reason that the policy can give.
	outcomes []string
}

type stepMaker func(*workload) step

func times(n int, maker stepMaker) []stepMaker { return slices.Repeat([]stepMaker{maker}, n) }

var conventionSteps = slices.Concat(
	times(14, (*workload).conventionalEvent),
	times(5, (*workload).conventionalCommand),
	times(1, (*workload).conventionalForeignTuple),
)

var commonOutcomes = []string{
	"applied", "applied stale", "applied deleted", "applied superseded",
	"skipped duplicate", "skipped stale", "skipped deleted", "skipped superseded", "skipped ignored",
	"rejected malformed", "rejected unknown_prefix", "rejected unknown_relation", "rejected invalid_id",
	"rejected invalid_field", "rejected invalid_subject", "rejected self_parent", "rejected incomplete",
	"rejected too_large",
}

var conventionOutcomes = []string{
	"skipped name_taken", "skipped role_in_use", "skipped not_found", "skipped invalid_subject",
	"rejected unknown_verb", "rejected unknown_action", "rejected unknown_specifier",
}

var mappingOutcomes = []string{
	"applied duplicate", "rejected unmapped", "rejected missing_field", "rejected expression_failed",
}

var (
	convention = policyKind{
		name:     "convention",
		files:    []string{"types.yaml"},
		steps:    conventionSteps,
		outcomes: slices.Concat(commonOutcomes, conventionOutcomes),
	}
	typesWithMappings = policyKind{
		name:  "types with mappings",
		files: []string{"types.yaml", "type-mappings.yaml"},
		steps: slices.Concat(
			conventionSteps,
			times(7, (*workload).eventForTypeMappings),
			times(5, (*workload).rowEvent),
		),
		user:         "idntusr-",
		team:         "idntgrp-",
		doc:          "loadbal-",
		folder:       "tnntten-",
		foreignTuple: (*workload).conventionalForeignTuple,
		docType:      "loadbalancer",
		stateDoc:     (*workload).stateBalancer,
		sequinTable:  "docs",
		outcomes:     slices.Concat(commonOutcomes, conventionOutcomes, mappingOutcomes),
	}
	ownSchema = policyKind{
		name:  "own schema",
		files: []string{"schema.zed", "schema-mappings.yaml"},
		steps: slices.Concat(
			times(8, (*workload).docEvent),
			times(3, (*workload).otherSchemaEvent),
			times(2, (*workload).teamEvent),
			times(7, (*workload).rowEvent),
			times(2, (*workload).schemaRequest),
			times(1, (*workload).schemaForeignTuple),
		),
		user:         "u@",
		team:         "t",
		doc:          "d",
		folder:       "f",
		foreignTuple: (*workload).schemaForeignTuple,
		docType:      "doc",
		shownAs:      "doc:",
		stateDoc:     (*workload).stateDoc,
		sequinTable:  "rules",
		outcomes:     slices.Concat(commonOutcomes, mappingOutcomes),
	}
)

var onlyInVersions = regexp.MustCompile(`(?:#|//) in versions ([\d ]+)\n`)

// writePolicy writes one version of the policy's files to a folder.
func (k policyKind) writePolicy(t testing.TB, folder string, version int) {
	t.Helper()
	rig.Must(t, os.MkdirAll(folder, 0o755))
	for _, name := range k.files {
		text, err := os.ReadFile(filepath.Join("testdata", name))
		rig.Must(t, err)
		var kept strings.Builder
		for line := range strings.Lines(string(text)) {
			only := onlyInVersions.FindStringSubmatch(line)
			if only == nil || strings.Contains(only[1], fmt.Sprint(version)) {
				kept.WriteString(line)
			}
		}
		rig.Must(t, os.WriteFile(filepath.Join(folder, name), []byte(kept.String()), 0o644))
	}
}

// expectSeen fails the test if its workloads never reached something, because it then shows nothing about that.
func expectSeen(t *testing.T, seen map[string]int, wanted []string) {
	t.Helper()
	t.Logf("seen: %v", seen)
	for _, what := range wanted {
		if seen[what] == 0 {
			t.Errorf("the workloads never reached %q", what)
		}
	}
}
