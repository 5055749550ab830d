package policy

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

// maxIDLength is SpiceDB's limit on an object ID.
const maxIDLength = 1024

// Errors of Resolve, to match with errors.Is.
var (
	ErrInvalidID     = errors.New("invalid ID")
	ErrUnknownPrefix = errors.New("unknown ID prefix")
)

// Resolve returns the type of an ID as relsync holds it: a prefixed one, such as
// loadbal-web1, or under a .zed schema the type, a colon and SpiceDB's ID.
func (p *Policy) Resolve(id string) (*Type, error) { return p.dialect.resolve(id) }

// ID returns the form that Resolve takes, for a plain ID of a type.
func (p *Policy) ID(t *Type, plain string) (string, error) { return p.dialect.id(t, plain) }

// ParseID reads an ID as people write it, prefixed or as type:id, and returns the form that Resolve takes.
func (p *Policy) ParseID(written string) (id string, t *Type, err error) {
	return p.dialect.parseID(written)
}

// ParseSubject is ParseID for a subject, which may end in # and a relation or a permission of its type.
func (p *Policy) ParseSubject(written string) (id string, t *Type, relation string, err error) {
	if i := strings.LastIndexByte(written, '#'); i >= 0 {
		relation = written[i+1:]
		id, t, err = p.ParseID(written[:i])
		if err == nil && t.hasMember(relation) {
			return id, t, relation, nil
		}
	}
	// An escaped ID may have a # of its own.
	id, t, err = p.ParseID(written)
	return id, t, "", err
}

// ShowID is the inverse of ParseID.
func (p *Policy) ShowID(id string) string { return p.dialect.showID(id) }

// IDPrefix returns what every ID of a type starts with, such as "loadbal-" or "document:".
func (p *Policy) IDPrefix(t *Type) string { return p.dialect.idPrefix(t) }

// ExampleID shows people how an ID of a type is written.
func (p *Policy) ExampleID(t *Type) string { return p.IDPrefix(t) + "…" }

// TypePartOf returns the part of an ID that would say its type, also if the policy has no such type.
func (p *Policy) TypePartOf(id string) string { return p.dialect.typePartOf(id) }

// Ignores reports whether the policy skips events about this ID.
func (p *Policy) Ignores(id string) bool {
	prefix, _, found := strings.Cut(id, "-")
	return found && p.ignored[prefix]
}

// cutType splits an ID that is written as type:id.
func (p *Policy) cutType(id string) (t *Type, rest string, err error) {
	name, rest, found := strings.Cut(id, ":")
	if !found {
		return nil, "", fmt.Errorf("%w %s: write its type and a colon before it", ErrInvalidID, text.Quote(id))
	}
	t = p.types[name]
	if t == nil {
		hint := text.Hint(name, slices.Collect(maps.Keys(p.types)))
		return nil, "", fmt.Errorf("%w: the schema has no type %s%s", ErrUnknownPrefix, text.Quote(name), hint)
	}
	return t, rest, nil
}

// isIDByte has the bytes that SpiceDB allows in an ID. The worker checks every ID, and a table is
// faster than comparisons, whose branches cannot be predicted on random IDs.
var isIDByte = func() (table [256]bool) {
	for _, b := range []byte("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/_|-=+") {
		table[b] = true
	}
	return table
}()

func hasOnlyIDBytes(s string) bool {
	for i := range len(s) {
		if !isIDByte[s[i]] {
			return false
		}
	}
	return true
}
