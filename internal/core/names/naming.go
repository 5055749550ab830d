package names

import "strings"

// Naming says how SpiceDB spells the types and IDs that relsync holds. Each kind of policy has
// its own, and Policy.Naming returns it:
//
//	policy          relsync's type and ID      SpiceDB's object
//	resourceTypes   tenant, tnntten-1          infratographer/tenant:tnntten-1
//	a .zed schema   document, document:1       document:1
//
// Namings can be compared.
type Naming struct {
	// namespace is empty under a .zed schema.
	namespace string
}

// InNamespace returns the naming that puts every type in a namespace. With the empty namespace,
// SpiceDB has the types just as they are written. The IDs then have no prefix to make them unique,
// so relsync holds each with its type in front.
func InNamespace(namespace string) Naming { return Naming{namespace: namespace} }

// Namespace returns the prefix of the types, for printing and storing. It may be empty.
func (n Naming) Namespace() string { return n.namespace }

// HasNamespace reports whether relsync's types can be told from those of others by their prefix.
func (n Naming) HasNamespace() bool { return n.namespace != "" }

// foreignMark starts the name of a type that is outside the namespace.
const foreignMark = "/"

// IsForeign reports whether ReadType found a type to be outside the namespace.
func IsForeign(typeName string) bool { return strings.HasPrefix(typeName, foreignMark) }

// WriteType returns SpiceDB's name for a type or a caveat.
func (n Naming) WriteType(name string) string {
	if foreign, ok := strings.CutPrefix(name, foreignMark); ok {
		return foreign
	}
	if !n.HasNamespace() {
		return name
	}
	return n.namespace + "/" + name
}

// ReadType is the inverse of WriteType. A type outside the namespace keeps its full name, after a
// slash.
func (n Naming) ReadType(stored string) string {
	if !n.HasNamespace() {
		return stored
	}
	name, hasPrefix := strings.CutPrefix(stored, n.namespace+"/")
	if !hasPrefix || strings.Contains(name, "/") {
		return foreignMark + stored
	}
	return name
}

// WriteID returns SpiceDB's ID for one that relsync holds.
func (Naming) WriteID(id string) string { return Stored(id) }

// ReadID is the inverse of WriteID, for an object of the given type.
func (n Naming) ReadID(typeName, stored string) string {
	if n.HasNamespace() || stored == Any || typeName == Cursor {
		return stored
	}
	return typeName + ":" + stored
}

// Stored returns SpiceDB's ID for one that relsync holds. That needs no Naming, because an ID has
// a colon only if it starts with its type.
func Stored(id string) string {
	colon := strings.IndexByte(id, ':')
	if colon < 0 {
		return id
	}
	return id[colon+1:]
}

// Qualified is WriteType for a caller that has the naming as its Namespace.
func Qualified(namespace, name string) string { return InNamespace(namespace).WriteType(name) }

// Definitions returns what relsync needs in a schema for itself.
func Definitions(namespace string) string {
	cursor := Qualified(namespace, Cursor)
	return "definition " + cursor + " {\n    relation " + CursorRelation + ": " + cursor + "\n}\n"
}
