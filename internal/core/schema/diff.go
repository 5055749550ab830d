package schema

import (
	"maps"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/zed"
)

// Diff lists what turns one scope of s into wanted. Order and comments make no difference.
func (s Schema) Diff(scope Scope, wanted Schema) []Change {
	// The list is never nil, so that its JSON is never null.
	changes := []Change{}
	for _, want := range wanted.Definitions {
		have := s.Definition(want.Name)
		switch {
		case have == nil:
			changes = append(changes, Change{Action: Add, Kind: kindOf(want), Definition: want.Name})
		case have.Caveat == nil && want.Caveat == nil:
			changes = append(changes, diffMembers(have, want)...)
		case body(have) != body(want):
			change := Change{Action: Alter, Kind: kindOf(have), Definition: want.Name, From: oneLine(have), To: oneLine(want)}
			changes = append(changes, change)
		}
	}
	for _, have := range s.In(scope) {
		if wanted.Definition(have.Name) == nil {
			changes = append(changes, Change{Action: Remove, Kind: kindOf(have), Definition: have.Name})
			// Its relations are listed too, because their tuples can block the removal.
			changes = append(changes, diffMembers(have, &zed.Definition{})...)
		}
	}
	return changes
}

// kindOf returns Definition or Caveat, which is also the keyword that the text starts with.
func kindOf(definition *zed.Definition) Kind {
	if definition.Caveat != nil {
		return Caveat
	}
	return Definition
}

// body returns a definition without its keyword and the comments before that. SpiceDB's generator
// has printed it, so its spacing differs only inside a caveat's strings, where it matters.
func body(definition *zed.Definition) string {
	keyword := string(kindOf(definition))
	_, rest, _ := strings.Cut("\n"+definition.Text, "\n"+keyword+" ")
	return rest
}

func oneLine(definition *zed.Definition) string {
	return strings.Join(strings.Fields(body(definition)), " ")
}

// members is a definition's relations and permissions, by name.
type members struct {
	// relations has the text of each subject type that a relation allows.
	relations   map[string][]string
	permissions map[string]*zed.Expression
}

func membersOf(definition *zed.Definition) members {
	all := members{relations: map[string][]string{}, permissions: map[string]*zed.Expression{}}
	for _, member := range definition.Members {
		for _, subject := range member.Subjects {
			all.relations[member.Name] = append(all.relations[member.Name], subject.String())
		}
		if member.Expression != nil {
			all.permissions[member.Name] = member.Expression
		}
	}
	return all
}

func diffMembers(have, want *zed.Definition) []Change {
	from, to := membersOf(have), membersOf(want)
	var changes []Change
	for _, name := range keysOfBoth(from.relations, to.relations) {
		changes = append(changes, diffRelation(name, from.relations[name], to.relations[name])...)
	}
	for _, name := range keysOfBoth(from.permissions, to.permissions) {
		changes = append(changes, diffPermission(name, from.permissions[name], to.permissions[name])...)
	}
	for i := range changes {
		changes[i].Definition = have.Name
	}
	return changes
}

// diffRelation compares two lists of subject types. A list is nil if its side lacks the relation.
func diffRelation(name string, from, to []string) []Change {
	switch {
	case from == nil:
		return []Change{{Action: Add, Kind: Relation, Member: name, To: strings.Join(to, " | ")}}
	case to == nil:
		return []Change{{Action: Remove, Kind: Relation, Member: name, From: strings.Join(from, " | ")}}
	}
	var changes []Change
	for _, subject := range without(to, from) {
		changes = append(changes, Change{Action: Add, Kind: Subject, Member: name, To: subject})
	}
	for _, subject := range without(from, to) {
		changes = append(changes, Change{Action: Remove, Kind: Subject, Member: name, From: subject})
	}
	return changes
}

// diffPermission compares two expressions. One is nil if its side lacks the permission.
func diffPermission(name string, from, to *zed.Expression) []Change {
	switch {
	case from == nil:
		return []Change{{Action: Add, Kind: Permission, Member: name, To: to.String()}}
	case to == nil:
		return []Change{{Action: Remove, Kind: Permission, Member: name, From: from.String()}}
	case from.Canonical() != to.Canonical():
		return []Change{{Action: Alter, Kind: Permission, Member: name, From: from.String(), To: to.String()}}
	}
	return nil
}

// keysOfBoth returns each key that either map has, sorted.
func keysOfBoth[V any](a, b map[string]V) []string {
	keys := slices.Collect(maps.Keys(a))
	keys = slices.AppendSeq(keys, maps.Keys(b))
	slices.Sort(keys)
	return slices.Compact(keys)
}

// without returns a copy of a list that lacks some items.
func without(list, unwanted []string) []string {
	return slices.DeleteFunc(slices.Clone(list), func(item string) bool { return slices.Contains(unwanted, item) })
}
