package spicedb

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/relsync/relsync/internal/core/names"
)

func TestContextSizeIsWhatSpiceDBMeasures(t *testing.T) {
	long := strings.Repeat("é", 64)
	for _, asked := range []map[string][]string{{}, {"env": nil}, {"env": {"dev", "nonprod"}, long: {long, long, long}}} {
		if got, want := names.ContextSize(asked), proto.Size(Query{Asked: asked}.context()); got != want {
			t.Errorf("%v: %d bytes, want %d", asked, got, want)
		}
	}
}
