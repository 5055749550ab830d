// Package source holds the files of a policy, as they are read from disk and as they travel in
// the log.
package source

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/relsync/relsync/internal/core/text"
)

const maxFileSize = 1 << 20

// File is one file of a policy.
type File struct {
	// Path is where the file is on this machine. It is empty for a file that came from the log.
	Path string `json:"-"`
	// Name is its path within the policy's folder.
	Name string `json:"name"`
	// Rules marks a file of attribute rules, and Project is the subfolder that holds it.
	Rules   bool   `json:"rules,omitempty"`
	Project string `json:"project,omitempty"`
	Data    []byte `json:"data"`
	// Schema marks a file in SpiceDB's own language.
	Schema bool `json:"schema,omitempty"`
	// Error says why there is no Data. It is kept so that a file of deny rules that could not be
	// read is not mistaken for one that has no rules.
	Error string `json:"error,omitempty"`
}

// Shown returns the name by which messages refer to the file.
func (f File) Shown() string { return cmp.Or(f.Path, f.Name) }

// Files is all the files of a policy.
type Files []File

// Read fills in each file from its Path, as UTF-8 with plain line ends. A file that cannot be
// read gets an Error.
func (files Files) Read() {
	for i := range files {
		data, err := text.ReadFile(files[i].Path, maxFileSize)
		files[i].Data = data
		if err != nil {
			files[i].Error = err.Error()
		}
	}
}

// Digest is equal for policies with the same content, wherever their files are and however they
// were saved. The cursor stores it, so what goes into it must not change.
func (files Files) Digest() string {
	sums := make([]string, len(files))
	for i, f := range files {
		sums[i] = fmt.Sprintf("%t %q %q %x\n", f.Rules, f.Project, f.Error, sha256.Sum256(f.Data))
	}
	slices.Sort(sums)
	sum := sha256.Sum256(fmt.Append(nil, sums))
	return hex.EncodeToString(sum[:8])
}
