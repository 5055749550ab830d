package wire

import (
	"net/url"
	"slices"
	"strings"

	"github.com/cloudevents/sdk-go/v2/types"
)

// attributePrefix starts the name of a header that holds a CloudEvent's attribute.
const attributePrefix = "ce-"

// headers holds the first value of each of a message's headers, under its name in lower case.
type headers map[string]string

// newHeaders lowers the names. If two names differ only in case, the one that sorts first wins, so
// that the result does not depend on the order of a map.
func newHeaders(header map[string][]string) headers {
	if len(header) == 0 {
		return nil
	}
	names := make([]string, 0, len(header))
	for name, values := range header {
		if len(values) > 0 {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	lowered := make(headers, len(names))
	for _, name := range slices.Backward(names) {
		lowered[strings.ToLower(name)] = strings.TrimSpace(header[name][0])
	}
	return lowered
}

// isBinaryMode reports whether the message is a CloudEvent whose attributes are in its headers.
func (h headers) isBinaryMode() bool {
	_, hasVersion := h["ce-specversion"]
	_, hasType := h["ce-type"]
	if !hasVersion && !hasType {
		return false
	}
	// This content type means structured mode, whatever other headers there are.
	return !strings.HasPrefix(strings.ToLower(h["content-type"]), "application/cloudevents")
}

// attribute returns a CloudEvent's attribute. The specification percent-encodes values and the Go
// SDK does not, so a value is decoded only where that gives a valid result.
func (h headers) attribute(name string) string {
	value := unquoteHeader(h[attributePrefix+name])
	decoded, err := url.PathUnescape(value)
	if err != nil || decoded == value {
		return value
	}
	// A source is a URI reference, whose own escapes must stay.
	if name == "source" && types.ParseURIRef(decoded) == nil {
		return value
	}
	return decoded
}

// unquoteHeader undoes HTTP's quoting, which gateways pass on.
func unquoteHeader(value string) string {
	if len(value) < 2 || value[0] != '"' || value[len(value)-1] != '"' {
		return value
	}
	inner := value[1 : len(value)-1]
	var plain []byte
	for i := 0; i < len(inner); i++ {
		if inner[i] == '\\' && i+1 < len(inner) {
			i++
		}
		plain = append(plain, inner[i])
	}
	return string(plain)
}
