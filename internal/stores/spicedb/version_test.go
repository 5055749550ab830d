package spicedb

import (
	"strings"
	"testing"
)

func TestVersionWarning(t *testing.T) {
	for version, want := range map[string]string{
		"v1.46.1":            "expiry off",
		"v1.46.2":            "clear an expiry",
		"v1.49.0":            "case of IDs",
		"v1.53.9+enterprise": "case of IDs",
		"v1.54.0":            "",
		"v2.0.0":             "",
		"v0.0.0-2026-abcdef": "",
		"(devel)":            "",
		"":                   "",
	} {
		got := VersionWarning(version)
		if !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%s: got %q, want %q", version, got, want)
		}
	}
}
