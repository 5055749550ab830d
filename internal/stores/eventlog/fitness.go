package eventlog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/text"
)

// WhyUnfit says why a stream cannot be the log's source for some subjects, or returns "" if it can.
// The text goes after the stream's name.
func WhyUnfit(config jetstream.StreamConfig, subjects []string) string {
	if config.Retention == jetstream.WorkQueuePolicy {
		return "is a work queue, so each message goes either to the log or to its own consumer; " +
			"use a stream with limits retention"
	}
	if len(heldBy(config, subjects)) == 0 {
		return fmt.Sprintf("captures %s, and so nothing on %s; check --source, --subject-prefix and --log-subject",
			text.Quote(strings.Join(config.Subjects, " ")), strings.Join(subjects, " "))
	}
	return ""
}

// Covers reports whether a stream may hold every message that matches a pattern.
func Covers(config jetstream.StreamConfig, pattern string) bool {
	return mayHoldAnySubject(config) || anyIncludes(config.Subjects, pattern)
}

// HoldsOnly reports whether every message that a stream can hold matches one of some patterns.
func HoldsOnly(config jetstream.StreamConfig, patterns []string) bool {
	if mayHoldAnySubject(config) {
		return false
	}
	for _, captured := range config.Subjects {
		if !anyIncludes(patterns, captured) {
			return false
		}
	}
	return true
}

// heldBy returns those of some patterns that a message in a stream can match.
func heldBy(config jetstream.StreamConfig, patterns []string) []string {
	held := slices.Clone(patterns)
	if mayHoldAnySubject(config) {
		return held
	}
	return slices.DeleteFunc(held, func(pattern string) bool { return !anyOverlaps(config.Subjects, pattern) })
}

// mayHoldAnySubject reports whether a stream copies or renames messages.
// The subjects that it captures then do not tell what it holds.
func mayHoldAnySubject(config jetstream.StreamConfig) bool {
	return config.Mirror != nil || len(config.Sources) > 0 || config.SubjectTransform != nil
}
