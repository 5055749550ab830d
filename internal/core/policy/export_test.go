package policy

import (
	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
)

// Parse is Load with no file, which is fast enough to fuzz.
func Parse(name string, data []byte) (*Policy, error) {
	return compileFiles(name, source.Files{{Name: name, Data: text.Decode(data)}}, &report{})
}
