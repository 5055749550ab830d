package policy

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/names"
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
func (p *Policy) Resolve(id string) (*Type, error) {
	if p.own != nil {
		t, stored, err := p.cutType(id)
		if err == nil {
			err = checkStored(stored, stored, "")
		}
		return t, err
	}
	prefix, rest, _ := strings.Cut(id, "-")
	switch {
	case len(id) > maxIDLength:
		return nil, fmt.Errorf("%w %s: longer than %d bytes", ErrInvalidID, text.Quote(id), maxIDLength)
	case prefix == "" || rest == "":
		return nil, fmt.Errorf("%w %s: an ID is a prefix, a hyphen and a name", ErrInvalidID, text.Quote(id))
	case !spellsID(id):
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

// inID is a table because comparisons are slow on IDs that are random.
var inID = func() (table [256]bool) {
	for _, b := range []byte("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/_|-=+") {
		table[b] = true
	}
	return table
}()

func spellsID(s string) bool {
	for i := range len(s) {
		if !inID[s[i]] {
			return false
		}
	}
	return true
}

func (p *Policy) cutType(id string) (t *Type, rest string, err error) {
	name, rest, found := strings.Cut(id, ":")
	if !found {
		return nil, "", fmt.Errorf("%w %s: write its type and a colon before it", ErrInvalidID, text.Quote(id))
	} else if t = p.types[name]; t == nil {
		return nil, "", fmt.Errorf("%w: the schema has no type %s%s", ErrUnknownPrefix, text.Quote(name), text.Hint(name, slices.Collect(maps.Keys(p.types))))
	}
	return t, rest, nil
}

func checkStored(stored, plain, advice string) error {
	switch {
	case stored == "":
		return fmt.Errorf("%w: it is empty", ErrInvalidID)
	case len(stored) > maxIDLength:
		return fmt.Errorf("%w %s: longer than %d bytes in SpiceDB", ErrInvalidID, text.Quote(plain), maxIDLength)
	case !spellsID(stored):
		return fmt.Errorf("%w %s: SpiceDB allows only ASCII letters, digits and /_|-=+%s", ErrInvalidID, text.Quote(plain), advice)
	}
	return nil
}

// ID returns the form that Resolve takes, for a plain ID of a type.
func (p *Policy) ID(t *Type, plain string) (string, error) {
	if p.own == nil {
		has, err := p.Resolve(plain)
		if err == nil && has != t {
			err = fmt.Errorf("%w %s: it is a %s, not a %s", ErrInvalidID, text.Quote(plain), has.Name, t.Name)
		}
		return plain, err
	}
	stored := plain
	if p.escaped[t.Name] {
		stored = names.Escape(plain)
	} else if !spellsID(plain) {
		return "", checkStored(stored, plain, "; to allow any text, add "+t.Name+" to escapeIds")
	}
	return t.Name + ":" + stored, checkStored(stored, plain, "")
}

// ParseID reads an ID as people write it, prefixed or as type:id, and returns the form that Resolve takes.
func (p *Policy) ParseID(written string) (id string, t *Type, err error) {
	t, plain, err := p.cutType(written)
	if err != nil && p.own == nil {
		t, err = p.Resolve(written)
		return written, t, err
	} else if err == nil {
		id, err = p.ID(t, plain)
	}
	if err != nil {
		return written, nil, err
	}
	return id, t, nil
}

// ParseSubject is ParseID for a subject, which may end in # and a relation or a permission of its type.
func (p *Policy) ParseSubject(written string) (id string, t *Type, relation string, err error) {
	if i := strings.LastIndexByte(written, '#'); i >= 0 {
		if id, t, err = p.ParseID(written[:i]); err == nil && (t.Relation(written[i+1:]) != nil || t.Permission(written[i+1:]) != nil) {
			return id, t, written[i+1:], nil
		}
	}
	id, t, err = p.ParseID(written)
	return id, t, "", err
}

// ShowID is the inverse of ParseID.
func (p *Policy) ShowID(id string) string {
	if name, stored, _ := strings.Cut(id, ":"); p.escaped[name] {
		return name + ":" + names.Unescape(stored)
	}
	return id
}
