package sources

import (
	"strconv"
	"strings"
)

// VersionWarning says why sources are unsafe on a version of NATS, or is empty.
func VersionWarning(server string) string {
	parts := strings.Split(server, ".")
	if len(parts) < 2 || parts[0] != "2" {
		return ""
	}
	if minor, err := strconv.Atoi(parts[1]); err != nil || minor >= 15 {
		return ""
	}
	return "sources are safe only on NATS 2.15.0 or later; " + server + " does not notice when one is recreated"
}
