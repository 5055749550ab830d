package stream

import (
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

func TestStorageIsForOneReplica(t *testing.T) {
	tier := func(stored uint64, limit int64) jetstream.Tier {
		return jetstream.Tier{Store: stored, Memory: 5, Limits: jetstream.AccountLimits{MaxStore: limit, MaxMemory: 7}}
	}
	tiered := jetstream.AccountInfo{Tiers: map[string]jetstream.Tier{"R1": tier(10, 20), "R3": tier(270, 100)}}
	for name, test := range map[string]struct {
		account jetstream.AccountInfo
		config  jetstream.StreamConfig
		want    Storage
	}{
		"no limit":        {jetstream.AccountInfo{Tier: tier(90, -1)}, jetstream.StreamConfig{}, Storage{90, 0}},
		"one limit":       {jetstream.AccountInfo{Tier: tier(270, 300)}, jetstream.StreamConfig{Replicas: 3}, Storage{90, 100}},
		"a tier of one":   {tiered, jetstream.StreamConfig{Replicas: 1}, Storage{10, 20}},
		"a tier of three": {tiered, jetstream.StreamConfig{Replicas: 3}, Storage{90, 100}},
		"in memory":       {tiered, jetstream.StreamConfig{Storage: jetstream.MemoryStorage}, Storage{5, 7}},
	} {
		if got := storageFor(&test.account, test.config); got != test.want {
			t.Errorf("%s: got %+v, want %+v", name, got, test.want)
		}
	}
}
