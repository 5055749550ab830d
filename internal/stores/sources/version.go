package sources

import (
	"strconv"
	"strings"
)

// VersionWarning says why sources are unsafe on a version of NATS, such as 2.11.4.
// It returns "" if they are safe, or if it cannot read the version.
func VersionWarning(server string) string {
	const firstSafeMinor = 15
	parts := strings.Split(server, ".")
	if len(parts) < 2 || parts[0] != "2" {
		return ""
	}
	minor, err := strconv.Atoi(parts[1])
	if err != nil || minor >= firstSafeMinor {
		return ""
	}
	return "sources are safe only on NATS 2.15.0 or later; " + server + " does not notice when one is recreated"
}
