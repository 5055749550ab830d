package zed

// TypeNames returns the names of the object definitions, in the order of the source.
func (s *Schema) TypeNames() []string {
	var names []string
	for _, d := range s.Definitions {
		if d.Caveat == nil {
			names = append(names, d.Name)
		}
	}
	return names
}

// CaveatNames returns the names of the caveats, in the order of the source.
func (s *Schema) CaveatNames() []string {
	var names []string
	for _, d := range s.Definitions {
		if d.Caveat != nil {
			names = append(names, d.Name)
		}
	}
	return names
}

// Names returns CaveatNames or TypeNames.
func (s *Schema) Names(caveats bool) []string {
	if caveats {
		return s.CaveatNames()
	}
	return s.TypeNames()
}
