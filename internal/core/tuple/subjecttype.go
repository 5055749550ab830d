package tuple

// SubjectType is one of the alternatives that a relation allows, such as
// "user", "user:*" or "team#member with expiration".
type SubjectType struct {
	Type, Relation string
	Wildcard       bool
	// Caveat names the caveat that such a tuple carries, or is empty.
	Caveat  string
	Expires bool
}

// Form returns the subject type without its caveat and expiry. "user", "user:*"
// and "team#member" are three forms.
func (s SubjectType) Form() SubjectType {
	return SubjectType{Type: s.Type, Relation: s.Relation, Wildcard: s.Wildcard}
}

// String returns the subject type as a schema writes it.
func (s SubjectType) String() string {
	text := s.Type
	if s.Wildcard {
		text += ":*"
	} else if s.Relation != "" {
		text += "#" + s.Relation
	}
	switch {
	case s.Caveat != "" && s.Expires:
		return text + " with " + s.Caveat + " and expiration"
	case s.Caveat != "":
		return text + " with " + s.Caveat
	case s.Expires:
		return text + " with expiration"
	}
	return text
}
