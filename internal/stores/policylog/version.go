// Package policylog keeps the policy in the log. An entry holds the source files
// and governs the messages after it; the first also governs those before it.
package policylog

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/klauspost/compress/s2"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/source"
)

// maxSize bounds a policy's files together, because every process holds them.
const maxSize = 32 << 20

// Blob names the copy of the policy in the state, which must outlast the policy's entry in the log.
const Blob = "policy"

// Ref names a version of the policy. The zero value means none.
type Ref struct {
	// Sequence is 0 for files that are not in the log yet.
	Sequence uint64    `json:"sequence"`
	Time     time.Time `json:"time"`
	Digest   string    `json:"digest"`
	// By names who put it there.
	By string `json:"by"`
	// Applied says that relsync policy apply has been run, so no process's own files count any more.
	Applied bool `json:"applied"`
}

// Version is one version of the policy. It is read-only once it is compiled.
type Version struct {
	Ref
	// Upgrade says that an earlier release decided some of the messages before this, the first entry.
	Upgrade bool `json:"upgrade,omitempty"`
	// PruneNow lists the forms whose tuples end here.
	PruneNow []Form `json:"prune,omitempty"`
	// AlreadyPruned lists the forms that only earlier versions had, and whose tuples have been deleted.
	AlreadyPruned []Form `json:"pruned,omitempty"`
	// Retired lists the other forms that only earlier versions had. SpiceDB may still have tuples of those.
	Retired []Form `json:"retired,omitempty"`
	// Renames lists the renames of all versions so far. EntryRenames picks those that take effect here.
	Renames policy.RenameHistory `json:"renames,omitempty"`
	// NeedsReindex says that this version indexes the references to a type whose references the previous one
	// did not. The existing members must be added to that index here, so that a delete finds them.
	NeedsReindex bool `json:"links,omitempty"`
	// DroppedDefinitions lists the definitions that the previous .zed schema had and this one lacks. They are
	// still relsync's to remove, unlike the other unknown definitions in SpiceDB.
	DroppedDefinitions []string `json:"former,omitempty"`
	// DroppedEarlier has those that still earlier schemas had, each with the sequence by which it was gone.
	// They are relsync's only in a SpiceDB that was restored to before that.
	DroppedEarlier map[string]uint64 `json:"dropped_earlier,omitempty"`
	Files          source.Files      `json:"files"`

	Policy *policy.Policy `json:"-"`
}

// FromFiles returns the version for a policy that is not in the log, or nil for none.
func FromFiles(p *policy.Policy) *Version {
	if p == nil {
		return nil
	}
	return &Version{Ref: Ref{Digest: p.Sources().Digest()}, Files: p.Sources(), Policy: p}
}

// Follow returns the version that comes after another, which may be nil, and ends the tuples of some forms.
func (v *Version) Follow(previous *Version, prune []Form) *Version {
	next := FromFiles(v.Policy)
	next.PruneNow = prune
	next.followRenames(previous, v.EntryRenames())
	if previous == nil {
		return next
	}
	next.Applied = previous.Applied
	next.NeedsReindex = indexesMoreReferences(previous.Policy, next.Policy)
	next.DroppedDefinitions = previous.DroppedDefinitions
	next.DroppedEarlier = previous.DroppedEarlier
	if next.Digest != previous.Digest {
		next.DroppedEarlier = previous.allDropped()
		next.DroppedDefinitions = droppedDefinitions(previous.Policy, next.Policy)
	}
	held := Forms(next.Policy)
	everPruned := slices.Concat(previous.AlreadyPruned, prune)
	next.AlreadyPruned = Without(everPruned, held)
	earlier := Without(slices.Concat(previous.Retired, Forms(previous.Policy)), next.AlreadyPruned)
	heldOrPruned := slices.Concat(held, next.AlreadyPruned)
	next.Retired = Without(renameForms(earlier, next.EntryRenames()), heldOrPruned)
	return next
}

// indexesMoreReferences reports whether a type that both policies have gains an index of the references to it.
func indexesMoreReferences(previous, next *policy.Policy) bool {
	indexedBefore := previous.TypesWithIndexedReferences()
	for _, name := range next.TypesWithIndexedReferences() {
		if previous.Type(name) != nil && !slices.Contains(indexedBefore, name) {
			return true
		}
	}
	return false
}

// allDropped returns DroppedEarlier together with the version's own DroppedDefinitions.
func (v *Version) allDropped() map[string]uint64 {
	all := map[string]uint64{}
	maps.Copy(all, v.DroppedEarlier)
	for _, name := range v.DroppedDefinitions {
		all[name] = v.Sequence
	}
	return all
}

// droppedDefinitions returns the definitions that only the previous policy's .zed schema has.
func droppedDefinitions(previous, next *policy.Policy) []string {
	kept := next.UnqualifiedDefinitions()
	var dropped []string
	for _, name := range previous.UnqualifiedDefinitions() {
		if !slices.Contains(kept, name) {
			dropped = append(dropped, name)
		}
	}
	return dropped
}

// CheckSize refuses a policy that is too large for the log.
func (v *Version) CheckSize() error {
	size := 0
	for _, file := range v.Files {
		size += len(file.Data)
	}
	if size > maxSize {
		return fmt.Errorf("the policy's files are larger together than the limit of %d MiB", maxSize>>20)
	}
	return nil
}

// Encode returns the version as the log and the state store it.
func (v *Version) Encode() []byte {
	data, _ := json.Marshal(v)
	return s2.Encode(nil, data)
}

// ErrDamaged means that a stored policy cannot be read in full.
var ErrDamaged = errors.New("the stored policy is damaged or partly gone")

// Decode is the inverse of Encode, and compiles the policy.
func Decode(stored []byte) (*Version, error) {
	// A damaged length must not make this allocate without bound. The factor leaves room for JSON's encoding.
	size, err := s2.DecodedLen(stored)
	if err != nil || size > 4*maxSize {
		return nil, ErrDamaged
	}
	data, err := s2.Decode(nil, stored)
	if err != nil {
		return nil, ErrDamaged
	}
	v := &Version{}
	if err := json.Unmarshal(data, v); err != nil {
		return nil, ErrDamaged
	}
	if v.Files.Digest() != v.Digest {
		return nil, ErrDamaged
	}
	v.Policy, err = policy.CompileAfter(v.Files, v.Renames)
	if err != nil {
		return nil, fmt.Errorf("this relsync cannot compile policy %s of the log, so upgrade it:\n%w", v.Digest, err)
	}
	return v, nil
}
