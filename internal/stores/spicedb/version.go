package spicedb

import (
	"context"
	"fmt"
	"slices"

	"github.com/authzed/authzed-go/pkg/requestmeta"
	"github.com/authzed/authzed-go/pkg/responsemeta"
	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

// Version returns SpiceDB's version, such as v1.56.2, or "" if it does not tell.
func (c *Client) Version(ctx context.Context) string {
	ctx = metadata.AppendToOutgoingContext(ctx, string(requestmeta.RequestServerVersion), "1")
	var header, trailer metadata.MD
	// The version also comes with an error, such as that there is no schema.
	_, _ = c.schemas.ReadSchema(ctx, &v1.ReadSchemaRequest{}, grpc.Header(&header), grpc.Trailer(&trailer))
	values := metadata.Join(header, trailer).Get(string(responsemeta.ServerVersion))
	if len(values) == 0 {
		return ""
	}
	return values[0]
}

// VersionWarning says where a version of SpiceDB is unsafe. It returns "" if it is safe on every
// datastore, or cannot be read. SpiceDB does not tell which datastore it has.
func VersionWarning(version string) string {
	var major, minor, patch int
	if _, err := fmt.Sscanf(version, "v%d.%d.%d", &major, &minor, &patch); err != nil || major == 0 {
		return ""
	}
	isBefore := func(other ...int) bool { return slices.Compare([]int{major, minor, patch}, other) < 0 }
	switch {
	case isBefore(1, 46, 2):
		return "SpiceDB " + version + " has expiry off by default; " +
			"upgrade to 1.46.2 on Postgres, 1.49.0 on CockroachDB, or 1.54.0 on MySQL"
	case isBefore(1, 49, 0):
		return "SpiceDB " + version + " cannot clear an expiry on CockroachDB or MySQL; " +
			"there, upgrade to 1.49.0 or 1.54.0 respectively"
	case isBefore(1, 54, 0):
		return "SpiceDB " + version + " ignores the case of IDs on MySQL; there, upgrade to 1.54.0"
	}
	return ""
}
