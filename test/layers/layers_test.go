// Package layers checks which packages may import which.
package layers

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

const module = "github.com/relsync/relsync/"

// The core does no I/O, so it must not depend on the stores, the operations or the frontends.
func TestTheCoreImportsOnlyTheCore(t *testing.T) { expectSelfContained(t, "internal/core") }

// The public packages are facades. They depend on the internal ones, and never the other way round.
func TestNothingInternalImportsAPublicPackage(t *testing.T) { expectSelfContained(t, "internal") }

// expectSelfContained fails if a file in a folder imports one of the module's packages from outside it.
// It reads the files themselves, so that no build tag can hide an import. Tests may import anything.
func expectSelfContained(t *testing.T, folder string) {
	t.Helper()
	checked := 0
	err := filepath.WalkDir(filepath.Join("..", "..", folder), func(path string, _ fs.DirEntry, err error) error {
		isSource := strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go")
		if err != nil || !isSource {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imported, isOurs := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module)
			if !isOurs {
				continue
			}
			checked++
			if !strings.HasPrefix(imported+"/", folder+"/") {
				t.Errorf("%s imports %s, which is outside %s", path, imported, folder)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	if checked == 0 {
		t.Fatalf("nothing in %s imports a package of %s", folder, module)
	}
}
