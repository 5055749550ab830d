package eventlog

import (
	"context"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/stream"
)

// Changes returns the pattern of the change subjects, on which the convention publishes events.
func (l *Log) Changes() string { return names.Prefixed(l.config.Prefix, "changes.>") }

// ownSubjects returns the pattern of the subjects of relsync's own entries.
func (l *Log) ownSubjects() string { return l.ownPrefix + anyRest }

// CapturesChanges reports whether a stream with this config takes all the change subjects itself.
func (l *Log) CapturesChanges(config jetstream.StreamConfig) bool {
	return anyIncludes(config.Subjects, l.Changes())
}

// CheckSubject refuses a further subject that the log cannot have.
func (c Config) CheckSubject(subject string) error {
	if !isValidPattern(subject) {
		return fmt.Errorf("invalid log subject %s: "+
			"use words with dots between, * for one word, and > at the end for the rest", text.Quote(subject))
	}
	// Requests and replies travel on these. A stream acknowledges each message that
	// it captures, and the sender of a request would take that for the answer.
	reserved := []string{
		names.Own(c.Name, ">"),
		names.Prefixed(c.Prefix, "auth.relationships.>"),
		"$JS.>", "$KV.>", "$O.>", "$SYS.>", "_INBOX.>",
	}
	for _, pattern := range reserved {
		if overlaps(subject, pattern) {
			return fmt.Errorf("invalid log subject %s: it overlaps with %s, which the log must not capture",
				text.Quote(subject), pattern)
		}
	}
	return nil
}

// isOverlap reports whether NATS refused a config because another stream captures one of its subjects.
func isOverlap(err error) bool {
	const errCodeOverlap = 10065
	return stream.HasErrorCode(err, errCodeOverlap)
}

// explainOverlap returns an error that names the other stream, which NATS's refusal does not.
func (l *Log) explainOverlap(ctx context.Context, js jetstream.JetStream, subjects []string) error {
	for _, subject := range subjects {
		other, _ := js.StreamNameBySubject(ctx, subject)
		if other != "" && other != l.config.Name {
			return overlapError(other, subject)
		}
	}
	// The lookups found nothing or failed, so the advice has a placeholder.
	return overlapError("STREAM", l.Changes())
}

func overlapError(otherStream, subject string) error {
	return fmt.Errorf("%w: its subjects overlap with stream %s, which already captures %s; "+
		"pass --source %[2]s to feed the log from it", ErrSetup, otherStream, subject)
}
