package eventlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/relsync/relsync/internal/core/names"
	"github.com/relsync/relsync/internal/core/text"
)

// CheckSubject refuses a further subject that the log cannot have.
func (c Config) CheckSubject(subject string) error {
	tokens := strings.Split(subject, ".")
	for i, token := range tokens {
		if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r == 0x7f }) || len(token) > 1 && strings.ContainsAny(token, "*>") || token == ">" && i < len(tokens)-1 {
			return fmt.Errorf("invalid log subject %s: use words with dots between, * for one word, and > at the end for the rest", text.Quote(subject))
		}
	}
	// A stream answers a request that it captures.
	for _, taken := range []string{names.Own(c.Name, ">"), names.Prefixed(c.Prefix, "auth.relationships.>"), "$JS.>", "$KV.>", "$O.>", "$SYS.>", "_INBOX.>"} {
		if overlaps(subject, taken) {
			return fmt.Errorf("invalid log subject %s: it overlaps with %s, which the log must not capture", text.Quote(subject), taken)
		}
	}
	return nil
}

// Captures reports whether the stream itself takes the change subjects.
func (l *Log) CapturesChanges(config jetstream.StreamConfig) bool {
	return slices.ContainsFunc(config.Subjects, func(subject string) bool { return includes(subject, l.changes(">")) })
}

func (l *Log) explainOverlap(ctx context.Context, js jetstream.JetStream, subjects []string, err error) error {
	if refusal, ok := errors.AsType[*jetstream.APIError](err); !ok || refusal.ErrorCode != errCodeOverlaps {
		return nil
	}
	other, taken := "", l.changes(">")
	for _, subject := range subjects {
		if name, _ := js.StreamNameBySubject(ctx, subject); other == "" && name != "" && name != l.config.Name {
			other, taken = name, subject
		}
	}
	return fmt.Errorf("%w: its subjects overlap with stream %s, which already captures %s; pass --source %[2]s to feed the log from it", ErrSetup, cmp.Or(other, "STREAM"), taken)
}
