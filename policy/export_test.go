package policy

import "github.com/relsync/relsync/internal/text"

// Parse is Load with no file, which is fast enough to fuzz.
func Parse(name string, data []byte) (*Policy, error) {
	p := newParser(&report{})
	p.parseFile(name, text.Decode(data))
	return p.finish(name, nil)
}
