package policylog

import (
	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/tuple"
	"github.com/relsync/relsync/internal/stores/eventlog"
)

// Renaming returns the version for the same files, whose entry is to carry out some renames.
func (v *Version) Renaming(renames tuple.Renames) *Version {
	renaming := *v
	renaming.Renames = policy.RenameHistory{}.Then(nil, 0, v.Policy, renames)
	return &renaming
}

// EntryRenames returns the renames that take effect at the version's entry.
func (v *Version) EntryRenames() tuple.Renames { return v.Renames.Newest() }

// History returns the renames up to a version, which may be nil.
func (v *Version) History() policy.RenameHistory {
	if v == nil {
		return nil
	}
	return v.Renames
}

// entryFormat returns the oldest format of the log that can express the version.
func (v *Version) entryFormat() int {
	if len(v.Renames) > 0 || len(v.Policy.Renames()) > 0 {
		return eventlog.EntryVersion
	}
	return eventlog.SecondVersion
}

// followRenames gives a new version the renames of the one before, which may be nil, and its own.
func (v *Version) followRenames(previous *Version, renames tuple.Renames) {
	if previous == nil {
		v.Renames = policy.RenameHistory{}.Then(nil, 0, v.Policy, renames)
	} else {
		v.Renames = previous.Renames.Then(previous.Policy, previous.Sequence, v.Policy, renames)
	}
	if len(v.Renames) == 0 {
		return
	}
	// The files have compiled before, so this cannot fail.
	if compiled, err := policy.CompileAfter(v.Files, v.Renames); err == nil {
		v.Policy = compiled
	}
}

// Renamed returns the form that its tuples have after some renames.
func (f Form) Renamed(renames tuple.Renames) Form {
	f.Relation = renames.Relation(f.Type, f.Relation)
	f.SubjectRelation = renames.Relation(f.Subject, f.SubjectRelation)
	return f
}

func renameForms(forms []Form, renames tuple.Renames) []Form {
	renamed := make([]Form, len(forms))
	for i, form := range forms {
		renamed[i] = form.Renamed(renames)
	}
	return renamed
}

// Returning lists the retired forms of a version that the next one holds again, perhaps under a new name.
func (v *Version) Returning(next *Version) []Form {
	held := Set(Forms(next.Policy))
	renames := next.EntryRenames()
	var returning []Form
	for _, form := range v.Retired {
		if held[form.Renamed(renames)] {
			returning = append(returning, form)
		}
	}
	return returning
}
