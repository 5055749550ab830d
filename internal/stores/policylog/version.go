// Package policylog keeps the policy in the log. An entry holds the source files
// and governs the messages after it; the first also governs those before it.
package policylog

import (
	"encoding/json"
	"errors"
	"fmt"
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
	// Prune lists the forms whose tuples end here.
	Prune []Form `json:"prune,omitempty"`
	// Of the forms that an earlier version had and this one has not, Pruned have lost their tuples and Retired may not have.
	Pruned  []Form `json:"pruned,omitempty"`
	Retired []Form `json:"retired,omitempty"`
	// Links says that deletes now reach members that they did not, so those must be linked to their subjects here.
	Links bool `json:"links,omitempty"`
	// Former lists the definitions of the .zed schema before that this one lacks. All others in SpiceDB are not relsync's.
	Former []string     `json:"former,omitempty"`
	Files  source.Files `json:"files"`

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
	next := *FromFiles(v.Policy)
	if next.Prune = prune; previous != nil {
		held := Forms(v.Policy)
		next.Applied = previous.Applied
		next.Links = slices.ContainsFunc(next.Policy.TypesWithIndexedReferences(), func(name string) bool {
			return previous.Policy.Type(name) != nil && !slices.Contains(previous.Policy.TypesWithIndexedReferences(), name)
		})
		if next.Former = previous.Former; next.Digest != previous.Digest {
			claimed := v.Policy.UnqualifiedDefinitions()
			next.Former = slices.DeleteFunc(previous.Policy.UnqualifiedDefinitions(), func(name string) bool {
				return slices.Contains(claimed, name)
			})
		}
		next.Pruned = Without(slices.Concat(previous.Pruned, prune), held)
		next.Retired = Without(slices.Concat(previous.Retired, Forms(previous.Policy)), slices.Concat(held, next.Pruned))
	}
	return &next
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

// ErrDamaged means that a stored policy is not whole.
var ErrDamaged = errors.New("the stored policy is damaged or partly gone")

// Decode is the inverse of Encode, and compiles the policy.
func Decode(stored []byte) (*Version, error) {
	v := &Version{}
	size, err := s2.DecodedLen(stored)
	if err != nil || size > 4*maxSize {
		return nil, ErrDamaged
	}
	data, err := s2.Decode(nil, stored)
	if err != nil || json.Unmarshal(data, v) != nil || v.Files.Digest() != v.Digest {
		return nil, ErrDamaged
	}
	if v.Policy, err = policy.Compile(v.Files); err != nil {
		return nil, fmt.Errorf("this relsync cannot compile policy %s of the log, so upgrade it:\n%w", v.Digest, err)
	}
	return v, nil
}
