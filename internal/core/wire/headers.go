package wire

import (
	"net/url"
	"slices"
	"strings"

	"github.com/cloudevents/sdk-go/v2/types"
)

// foldHeaders lowers header names. Of two spellings, the first in order wins.
func foldHeaders(header map[string][]string) map[string]string {
	if len(header) == 0 {
		return nil
	}
	keys := make([]string, 0, len(header))
	for key, values := range header {
		if len(values) > 0 {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	folded := make(map[string]string, len(keys))
	for _, key := range slices.Backward(keys) {
		folded[strings.ToLower(key)] = strings.TrimSpace(header[key][0])
	}
	return folded
}

func isBinaryMode(headers map[string]string) bool {
	_, versioned := headers["ce-specversion"]
	_, typed := headers["ce-type"]
	return (versioned || typed) && !strings.HasPrefix(strings.ToLower(headers["content-type"]), "application/cloudevents")
}

// headerAttribute takes both: the specification percent-encodes values and the Go SDK does not.
func headerAttribute(headers map[string]string, name string) string {
	value := unquoteHeader(headers["ce-"+name])
	if decoded, err := url.PathUnescape(value); err == nil && (name != "source" || decoded == value || types.ParseURIRef(decoded) != nil) {
		return decoded
	}
	return value
}

// unquoteHeader undoes HTTP's quoting, which gateways pass on.
func unquoteHeader(value string) string {
	if len(value) < 2 || value[0] != '"' || value[len(value)-1] != '"' {
		return value
	}
	var plain []byte
	for i := 1; i < len(value)-1; i++ {
		if value[i] == '\\' && i < len(value)-2 {
			i++
		}
		plain = append(plain, value[i])
	}
	return string(plain)
}
