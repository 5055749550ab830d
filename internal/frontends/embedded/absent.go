//go:build noembed

package embedded

import (
	"context"
	"errors"
)

// Available reports whether this build has the servers.
const Available = false

// Start fails in this build.
func Start(context.Context, Config) (stop func(), err error) {
	return nil, errors.New("this build has no embedded servers; build relsync without the noembed tag")
}
