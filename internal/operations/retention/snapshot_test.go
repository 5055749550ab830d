package retention

import (
	"slices"
	"strconv"
	"testing"

	"github.com/relsync/relsync/internal/stores/ledger"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

func TestWhichSnapshotsGo(t *testing.T) {
	var snapshots []snapshot.Info
	for _, sequence := range []uint64{50, 40, 30, 20, 10} {
		info := snapshot.Info{Name: strconv.FormatUint(sequence, 10)}
		info.Sequence = sequence
		snapshots = append(snapshots, info)
	}
	for name, c := range map[string]struct {
		lastLost, remappedAt, upgradedAt uint64
		want                             []string
	}{
		"a whole log needs none for its history":       {want: []string{"30", "20", "10"}},
		"a trimmed log starts from the one at the cut": {lastLost: 20, want: []string{"30", "10"}},
		"a remap overtakes those before it":            {lastLost: 20, remappedAt: 25, want: []string{"20", "10"}},
		"the log cannot give what format 1 decided":    {upgradedAt: 10, want: []string{"30", "20"}},
	} {
		var at ledger.Checkpoint
		at.RemappedAt = c.remappedAt
		at.UpgradedAt = c.upgradedAt
		var got []string
		for _, info := range unneeded(snapshots, c.lastLost, at) {
			got = append(got, info.Name)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: %v go, want %v", name, got, c.want)
		}
	}
}
