package eventlog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/text"
)

// heldBy returns those of some subjects on which a stream can have messages.
func heldBy(config jetstream.StreamConfig, subjects []string) []string {
	return slices.DeleteFunc(slices.Clone(subjects), func(subject string) bool {
		return !isFedOtherwise(config) && !slices.ContainsFunc(config.Subjects, func(s string) bool { return overlaps(s, subject) })
	})
}

// Unfit says why a stream cannot be a source of the messages on some subjects, or is empty.
func WhyUnfit(config jetstream.StreamConfig, subjects []string) string {
	switch {
	case config.Retention == jetstream.WorkQueuePolicy:
		return "is a work queue, so each message goes either to the log or to its own consumer; use a stream with limits retention"
	case len(heldBy(config, subjects)) == 0:
		return fmt.Sprintf("captures %s, and so nothing on %s; check --source, --subject-prefix and --log-subject", text.Quote(strings.Join(config.Subjects, " ")), strings.Join(subjects, " "))
	}
	return ""
}

// Covers reports whether a stream may hold every message on some subjects.
func Covers(config jetstream.StreamConfig, subjects string) bool {
	return isFedOtherwise(config) || slices.ContainsFunc(config.Subjects, func(s string) bool { return includes(s, subjects) })
}

// HoldsOnly reports whether a stream can hold no message but on some subjects.
func HoldsOnly(config jetstream.StreamConfig, subjects []string) bool {
	return !isFedOtherwise(config) && !slices.ContainsFunc(config.Subjects, func(s string) bool {
		return !slices.ContainsFunc(subjects, func(subject string) bool { return includes(subject, s) })
	})
}

// isFedOtherwise reports whether a stream's subjects do not tell what it holds.
func isFedOtherwise(config jetstream.StreamConfig) bool {
	return config.Mirror != nil || len(config.Sources) > 0 || config.SubjectTransform != nil
}
