package policy

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/text"
)

// maxIDLength is SpiceDB's limit on an object ID.
const maxIDLength = 1024

// Errors of Resolve, to match with errors.Is.
var (
	ErrInvalidID     = errors.New("invalid ID")
	ErrUnknownPrefix = errors.New("unknown ID prefix")
)

// Resolve returns the type of a prefixed ID, such as loadbal-web1.
func (p *Policy) Resolve(id string) (*Type, error) {
	prefix, rest, _ := strings.Cut(id, "-")
	switch {
	case len(id) > maxIDLength:
		return nil, fmt.Errorf("%w %s: longer than %d bytes", ErrInvalidID, text.Quote(id), maxIDLength)
	case prefix == "" || rest == "":
		return nil, fmt.Errorf("%w %s: an ID is a prefix, a hyphen and a name", ErrInvalidID, text.Quote(id))
	case strings.ContainsFunc(id, notInID):
		return nil, fmt.Errorf("%w %s: only ASCII letters, digits and /_|-=+ are allowed", ErrInvalidID, text.Quote(id))
	}
	t := p.byPrefix[prefix]
	if t == nil {
		return nil, fmt.Errorf("%w %s in %s: no type of the policy has it%s", ErrUnknownPrefix,
			text.Quote(prefix), text.Quote(id), text.Hint(prefix, slices.Collect(maps.Keys(p.byPrefix))))
	}
	return t, nil
}

// Ignores reports whether the policy skips events about this ID.
func (p *Policy) Ignores(id string) bool {
	prefix, _, found := strings.Cut(id, "-")
	return found && p.ignored[prefix]
}

func notInID(r rune) bool {
	alphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
	return !alphanumeric && !strings.ContainsRune("/_|-=+", r)
}
