package ledger

import (
	"strings"

	"github.com/relsync/relsync/internal/core/record"
)

// These keys of the bucket are no part of the state. They have no dot, so no record can have them.
const (
	checkpointKey = "checkpoint"
	auditKey      = "audit"
	sourcesKey    = "sources"
)

// A key of the state can have characters that NATS does not allow in a key, or that mean something
// in a subject. Each is stored as an equals sign and a letter, and an equals sign is doubled.
var (
	escaper = strings.NewReplacer(
		"=", "==", "|", "=p", "+", "=s", "#", "=h", ".", "=d", "^", "=u", ":", "=c", "~", "=t", "*", "=a")
	unescaper = strings.NewReplacer(
		"==", "=", "=p", "|", "=s", "+", "=h", "#", "=d", ".", "=u", "^", "=c", ":", "=t", "~", "=a", "*")
)

// bucketKey returns the bucket's key for a key of the state: its class, a dot, and its escaped name.
// With the class as a token of its own, NATS can select the keys of one class.
func bucketKey(id string) string {
	class, name := record.SplitKey(id)
	return string(class) + "." + escaper.Replace(name)
}

// stateKey is the inverse of bucketKey. It reports false for a key that is no part of the state.
func stateKey(key string) (id string, ok bool) {
	class, name, found := strings.Cut(key, ".")
	if !found {
		return "", false
	}
	return record.Class(class).Key(unescaper.Replace(name)), true
}

// classPattern matches the bucket's keys of one class.
func classPattern(class record.Class) string { return string(class) + ".>" }
