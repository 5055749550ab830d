// Package names holds the fixed names that relsync's packages must agree on, and how types, IDs
// and subjects are spelt in SpiceDB and in NATS.
package names

import (
	"cmp"
	"errors"
	"regexp"
	"strings"
)

// ErrNewerFormat ends every refusal of something that a later release stored.
var ErrNewerFormat = errors.New("a newer relsync wrote it, so upgrade this one")

// Relations and permissions that roles and bindings use, as permissions-api spells them.
const (
	Grant          = "grant"
	MemberRole     = "member_role"
	AvailableRoles = "avail_role"
	Owner          = "owner"
	Role           = "role"
	Subject        = "subject"
	// ActionSuffix turns an action into the relation that grants it.
	ActionSuffix = "_rel"
)

// Actions that guard the management of roles and bindings.
const (
	RoleCreate    = "role_create"
	RoleGet       = "role_get"
	RoleList      = "role_list"
	RoleUpdate    = "role_update"
	RoleDelete    = "role_delete"
	BindingCreate = "iam_rolebinding_create"
	BindingGet    = "iam_rolebinding_get"
	BindingList   = "iam_rolebinding_list"
	BindingUpdate = "iam_rolebinding_update"
	BindingDelete = "iam_rolebinding_delete"
)

// relsync's own parts of the schema.
const (
	Reserved       = "relsync_"
	Cursor         = Reserved + "cursor"
	CursorRelation = "position"
	Caveat         = Reserved + "specifiers"
)

// Any is the wildcard subject, and the root of every tree of specifier values.
const Any = "*"

// Defaults of a deployment.
const (
	DefaultName      = "RELSYNC"
	DefaultPrefix    = "com.infratographer"
	DefaultNamespace = "infratographer"
)

// Prefixed puts a NATS subject under a prefix, which may be empty.
func Prefixed(prefix, subject string) string {
	if prefix == "" {
		return subject
	}
	return prefix + "." + subject
}

// Own returns one of a deployment's own NATS subjects.
func Own(deployment, subject string) string { return "relsync." + deployment + "." + subject }

// ChangeSubject returns the NATS subject for a change. It ends in the ID's prefix, if that is safe
// in a subject. A fallback does no harm, because the payload decides what the event does.
func ChangeSubject(prefix, verb, id string) string {
	topic, _, _ := strings.Cut(id, "-")
	if !subjectToken.MatchString(topic) {
		topic = "unknown"
	}
	return Prefixed(prefix, "changes."+cmp.Or(verb, "unknown")+"."+topic)
}

var subjectToken = regexp.MustCompile(`^\w{1,64}$`)
