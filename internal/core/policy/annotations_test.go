package policy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/relsync/relsync/internal/core/source"
)

func TestTypeAnnotationsAreCheckedUnlessThePolicyIsStored(t *testing.T) {
	const definitions = `
definition user {}
definition robot {}
definition team { relation member: user | robot; }
definition doc {
	relation viewer: team#member
	permission view: TYPES = viewer + self
}`
	for _, c := range []struct{ flags, types, want string }{
		{"use typechecking", "user | robot", ""},
		{"use typechecking", "user", "schema.zed:8:2: error: permission doc#view can hold for robot"},
		{"", "user", ""},
	} {
		data := []byte("use self\n" + c.flags + strings.Replace(definitions, "TYPES", c.types, 1))
		path := filepath.Join(t.TempDir(), "schema.zed")
		if err := os.WriteFile(path, data, 0o644); err != nil {
			t.Fatal(err)
		}
		_, err := Load(path)
		if (err == nil) != (c.want == "") || (err != nil && !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%+v: got %v", c, err)
		}
		if _, err := Compile(source.Files{{Name: "schema.zed", Schema: true, Data: data}}); err != nil {
			t.Errorf("%+v does not compile: %v", c, err)
		}
	}
}
