// Command apidiff fails if a program that was written against a release could stop compiling.
//
//	apidiff RELEASED CURRENT PACKAGE...
//
// RELEASED and CURRENT are folders with the module's source. A name may go or change only if its
// released signature mentions a type under internal/, which no outside program can name.
//
// golang.org/x/exp/cmd/apidiff cannot do this job. It compares one package at a time, so it reports
// a break wherever one package uses a type that another has turned into an alias.
package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"log"
	"os"
	"os/exec"
	"strings"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 4 {
		log.Fatal("usage: apidiff RELEASED CURRENT PACKAGE...")
	}
	released := os.Args[1]
	result, err := compareFolders(released, os.Args[2], os.Args[3:])
	if err != nil {
		log.Fatal(err)
	}
	for _, change := range result.allowed {
		fmt.Println("allowed, as it mentions an internal type:", change)
	}
	for _, change := range result.breaks {
		fmt.Println("BREAKS:", change)
	}
	if len(result.breaks) > 0 {
		log.Fatalf("The exported API is not compatible with %s.", released)
	}
	fmt.Printf("The exported API is compatible with %s.\n", released)
}

func compareFolders(releasedFolder, currentFolder string, packages []string) (report, error) {
	released, err := load(releasedFolder, packages)
	if err != nil {
		return report{}, err
	}
	current, err := load(currentFolder, packages)
	if err != nil {
		return report{}, err
	}
	return compare(released, current), nil
}

// load compiles some packages of a module, and returns them in the same order.
func load(folder string, packages []string) ([]*types.Package, error) {
	exportFiles := map[string]string{}
	lines, err := goList(folder, append([]string{"-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, packages...)...)
	if err != nil {
		return nil, err
	}
	for _, line := range lines {
		path, file, _ := strings.Cut(line, " ")
		exportFiles[path] = file
	}
	// The packages share one importer, so that a type is the same object wherever it is used.
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exportFiles[path])
	})

	paths, err := goList(folder, packages...)
	if err != nil {
		return nil, err
	}
	var loaded []*types.Package
	for _, path := range paths {
		pkg, err := compiled.Import(path)
		if err != nil {
			return nil, err
		}
		loaded = append(loaded, pkg)
	}
	return loaded, nil
}

func goList(folder string, args ...string) ([]string, error) {
	command := exec.Command("go", append([]string{"list"}, args...)...)
	command.Dir = folder
	command.Stderr = os.Stderr
	out, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("go list in %s: %w", folder, err)
	}
	return strings.Split(strings.TrimSpace(string(out)), "\n"), nil
}
