//go:build postgres

package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/relsync/relsync/test/rig"
)

func TestAnExpiredGrantStaysEndedOnPostgres(t *testing.T) {
	r := start(t, rig.Options{Zed: pagesSchema, Policy: pagesMappings, Postgres: rig.StartPostgres(t)})
	expectExpiryToOutlastItsSchema(r, 3, "policy", "apply")

	// Many tuples take several pages to read, and several writes to delete.
	applyPages(r, 0, expiringPages())
	var live, expired []string
	for i := range 10_000 {
		live = append(live, fmt.Sprint("page:p#viewer@user:live", i))
	}
	for i := range 1000 {
		expired = append(expired, fmt.Sprint("page:p#viewer@user:old", i))
	}
	r.Touch(live...)
	touchExpired(r, rig.Namespace, expired...)
	r.SQL("ANALYZE")
	began := time.Now()
	applyPages(r, 0, pagesSchema)
	t.Logf("the apply took %s", time.Since(began))
	if viewsPage(r, "old0") || viewsPage(r, "old999") || len(r.Tuples()) != len(live)+1 {
		t.Error("an expired tuple counts, or a live one has gone")
	}
}
