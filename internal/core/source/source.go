// Package source holds the files of a policy, as they are read from disk and as they travel in the log.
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
	// Path is where the file is on this machine. Name is its place in the policy's folder.
	Path string `json:"-"`
	Name string `json:"name"`
	// Rules marks a file of attribute rules, and Project is the subfolder that holds it.
	Rules   bool   `json:"rules,omitempty"`
	Project string `json:"project,omitempty"`
	Data    []byte `json:"data"`
	// Schema marks a file in SpiceDB's own language.
	Schema bool `json:"schema,omitempty"`
	// Error says why there is no Data. Rules that could not be read must not pass for none.
	Error string `json:"error,omitempty"`
}

// Shown returns what messages call the file.
func (f File) Shown() string { return cmp.Or(f.Path, f.Name) }

// Files is a whole policy.
type Files []File

// Read fills in each file from its Path, as UTF-8 with plain line ends.
func (files Files) Read() {
	for i := range files {
		var err error
		if files[i].Data, err = text.ReadFile(files[i].Path, maxFileSize); err != nil {
			files[i].Error = err.Error()
		}
	}
}

// Digest is equal for policies with the same content, wherever their files are and however they were saved.
func (files Files) Digest() string {
	sums := make([]string, len(files))
	for i, f := range files {
		sums[i] = fmt.Sprintf("%t %q %q %x\n", f.Rules, f.Project, f.Error, sha256.Sum256(f.Data))
	}
	slices.Sort(sums)
	sum := sha256.Sum256(fmt.Append(nil, sums))
	return hex.EncodeToString(sum[:8])
}
