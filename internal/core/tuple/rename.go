package tuple

// Rename gives a relation of a type another name.
type Rename struct {
	Type string `json:"type"`
	From string `json:"from"`
	To   string `json:"to"`
}

// Old returns the relation as it was, such as document#reader.
func (r Rename) Old() string { return r.Type + "#" + r.From }

// New returns the relation as it is afterwards.
func (r Rename) New() string { return r.Type + "#" + r.To }

// Renames take effect at once, so the result of one is never renamed by another.
type Renames []Rename

// Relation returns the name that a relation of a type has afterwards.
func (renames Renames) Relation(typeName, relation string) string {
	for _, r := range renames {
		if r.Type == typeName && r.From == relation {
			return r.To
		}
	}
	return relation
}

// Renamed reports whether a relation gets another name.
func (renames Renames) Renamed(typeName, relation string) bool {
	return renames.Relation(typeName, relation) != relation
}

// Tuple returns a tuple as it is afterwards. Both its relation and its subject's can change.
func (renames Renames) Tuple(t Tuple) Tuple {
	t.Relation = renames.Relation(t.Resource.Type, t.Relation)
	t.SubjectRelation = renames.Relation(t.Subject.Type, t.SubjectRelation)
	return t
}

// Moves reports whether a tuple has an old name in it.
func (renames Renames) Moves(t Tuple) bool {
	return renames.Renamed(t.Resource.Type, t.Relation) || renames.Renamed(t.Subject.Type, t.SubjectRelation)
}

// Where returns the renames that pass a test.
func (renames Renames) Where(keep func(Rename) bool) Renames {
	var kept Renames
	for _, r := range renames {
		if keep(r) {
			kept = append(kept, r)
		}
	}
	return kept
}

// Reversed returns the renames that lead back.
func (renames Renames) Reversed() Renames {
	reversed := make(Renames, len(renames))
	for i, r := range renames {
		reversed[i] = Rename{Type: r.Type, From: r.To, To: r.From}
	}
	return reversed
}
