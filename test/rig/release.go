//go:build upgrade || faults

package rig

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// Release builds relsync as it was at a commit, without the embedded servers.
// Its build tags keep it out of the plain tests, which must pass without the git history.
func Release(t testing.TB, commit string) string {
	t.Helper()
	return BuildInRelease(t, commit, "relsync", "./cmd/relsync", "-tags", "noembed")
}

// BuildInRelease is Binary in the source of an earlier commit. The package may be a Go file from
// elsewhere, which then imports that commit's packages.
func BuildInRelease(t testing.TB, commit, name, pkg string, flags ...string) string {
	t.Helper()
	folder := filepath.Join(Root(), ".tools", "source-"+commit)
	extract, _ := built.LoadOrStore(folder, sync.OnceValue(func() error {
		out, err := exec.Command(filepath.Join(Root(), "scripts", "release-source"), commit).CombinedOutput()
		if err != nil {
			return fmt.Errorf("this test needs the git history up to %s: %w\n%s", commit, err, out)
		}
		return nil
	}))
	Must(t, extract.(func() error)())
	return binaryFrom(t, folder, name+"-"+commit, pkg, append(flags, "-buildvcs=false")...)
}
