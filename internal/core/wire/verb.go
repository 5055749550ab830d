package wire

import (
	"fmt"
	"strings"

	"github.com/relsync/relsync/internal/core/text"
)

// Verb says what happened to a resource.
type Verb string

// The verbs.
const (
	Create Verb = "create"
	Update Verb = "update"
	Delete Verb = "delete"
	Add    Verb = "add"
	Remove Verb = "remove"
)

// Verbs returns every verb.
func Verbs() []Verb { return []Verb{Create, Update, Delete, Add, Remove} }

// ParseVerb reads a verb or its past tense, in any letter case.
func ParseVerb(word string) (verb Verb, ok bool) {
	switch strings.ToLower(word) {
	case "create", "created":
		return Create, true
	case "update", "updated":
		return Update, true
	case "delete", "deleted":
		return Delete, true
	case "add", "added":
		return Add, true
	case "remove", "removed":
		return Remove, true
	}
	return "", false
}

// revokes reports whether the verb can only take access away.
func (v Verb) revokes() bool { return v == Delete || v == Remove }

// verbOfType returns the verb that an event's type ends in. A version, such as .v2, may follow it.
func verbOfType(eventType string) (Verb, error) {
	name := strings.ToLower(strings.TrimSpace(eventType))
	withoutNumber := strings.TrimRight(name, "0123456789")
	if withoutNumber != name && strings.HasSuffix(withoutNumber, ".v") {
		name = strings.TrimSuffix(withoutNumber, ".v")
	}
	lastPart := name[strings.LastIndexByte(name, '.')+1:]
	verb, ok := ParseVerb(lastPart)
	if !ok {
		return "", fmt.Errorf("%w in %s: it must end in create, update, delete, add or remove",
			ErrUnknownVerb, text.Quote(eventType))
	}
	return verb, nil
}
