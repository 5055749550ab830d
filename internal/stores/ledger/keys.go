package ledger

import (
	"strings"

	"github.com/relsync/relsync/internal/core/record"
)

const checkpointKey = "checkpoint"

// NATS allows fewer characters in a key than the state's have.
var (
	escape   = strings.NewReplacer("=", "==", "|", "=p", "+", "=s", "#", "=h", ".", "=d", "^", "=u", ":", "=c", "~", "=t", "*", "=a")
	unescape = strings.NewReplacer("==", "=", "=p", "|", "=s", "+", "=h", "#", "=d", ".", "=u", "^", "=c", ":", "=t", "~", "=a", "*")
)

func key(id string) string {
	class, name := record.SplitKey(id)
	return string(class) + "." + escape.Replace(name)
}

// sourcesKey is no part of the state.
const sourcesKey = "sources"
