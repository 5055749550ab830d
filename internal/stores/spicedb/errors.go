package spicedb

import (
	"errors"
	"fmt"
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Classes of error, to match with errors.Is. Only ErrRefused is an event's fault.
var (
	ErrUnavailable = errors.New("SpiceDB is unavailable")
	ErrKey         = errors.New("SpiceDB refused the key")
	ErrSchema      = errors.New("SpiceDB's schema does not fit the policy")
	ErrFenced      = errors.New("another writer has moved the cursor")
	ErrTooLarge    = errors.New("the write is too large for SpiceDB")
	ErrRefused     = errors.New("SpiceDB refused the request")
	ErrNotImported = errors.New("the tuples could not be imported")
	ErrCycle       = errors.New("the tuples form a cycle, or nest deeper than SpiceDB follows")
)

// failure keeps SpiceDB's own error beneath its class.
type failure struct {
	class, cause error
	message      string
}

func (f *failure) Error() string   { return f.class.Error() + ": " + f.message }
func (f *failure) Unwrap() []error { return []error{f.class, f.cause} }

func errorInfo(err error) *errdetails.ErrorInfo {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return info
		}
	}
	return nil
}

// classify goes by the reason first, because one code covers several classes.
// What it does not know is an outage, until the Writer sees other writes succeed.
func (c *Client) classify(err error) error {
	if err == nil {
		return nil
	}
	s := status.Convert(err)
	f := &failure{ErrUnavailable, err, s.Message()}
	switch reason := v1.ErrorReason(v1.ErrorReason_value[errorInfo(err).GetReason()]); reason {
	case v1.ErrorReason_ERROR_REASON_WRITE_OR_DELETE_PRECONDITION_FAILURE:
		return ErrFenced
	case v1.ErrorReason_ERROR_REASON_TOO_MANY_UPDATES_IN_REQUEST:
		f.class = ErrTooLarge
	case v1.ErrorReason_ERROR_REASON_MAXIMUM_DEPTH_EXCEEDED:
		f.class, f.message = ErrCycle, "relsync verify lists cycles"
	case v1.ErrorReason_ERROR_REASON_UNKNOWN_DEFINITION, v1.ErrorReason_ERROR_REASON_UNKNOWN_RELATION_OR_PERMISSION,
		v1.ErrorReason_ERROR_REASON_UNKNOWN_CAVEAT, v1.ErrorReason_ERROR_REASON_INVALID_SUBJECT_TYPE,
		v1.ErrorReason_ERROR_REASON_CANNOT_UPDATE_PERMISSION, v1.ErrorReason_ERROR_REASON_CAVEAT_PARAMETER_TYPE_ERROR:
		f.class, f.message = ErrSchema, f.message+"; see relsync schema --diff"
	default:
		switch code := s.Code(); {
		case code == codes.Unauthenticated, code == codes.PermissionDenied:
			f.class, f.message = ErrKey, "check --spicedb-key"
		case code == codes.ResourceExhausted && strings.Contains(f.message, "larger than max"):
			f.class = ErrTooLarge
		case code == codes.InvalidArgument:
			f.class = ErrRefused
		case strings.Contains(f.message, "does not look like a TLS handshake"):
			f.message = fmt.Sprintf("%s does not speak TLS; pass --spicedb-insecure if that is meant", c.config.Endpoint)
		}
	}
	return f
}

// refusal reclasses an error that a write keeps getting while others succeed.
func refusal(err error) error {
	message := err.Error()
	if f, ok := errors.AsType[*failure](err); ok {
		message = status.Code(f.cause).String() + ": " + status.Convert(f.cause).Message()
	}
	return &failure{ErrRefused, err, message}
}

// ContextProblem says what a caveat could not use of a question's context, if that is why it failed.
func ContextProblem(err error) string {
	f, ok := errors.AsType[*failure](err)
	if !ok {
		return ""
	}
	switch v1.ErrorReason(v1.ErrorReason_value[errorInfo(f.cause).GetReason()]) {
	case v1.ErrorReason_ERROR_REASON_CAVEAT_PARAMETER_TYPE_ERROR, v1.ErrorReason_ERROR_REASON_CAVEAT_EVALUATION_ERROR:
		return status.Convert(f.cause).Message()
	}
	return ""
}

// RevisionProblem reports whether a question failed because SpiceDB cannot use its token or its cursor.
func RevisionProblem(err error) bool {
	f, ok := errors.AsType[*failure](err)
	if !ok {
		return false
	}
	message := strings.ToLower(f.message)
	return status.Code(f.cause) == codes.OutOfRange || status.Code(f.cause) != codes.Unavailable &&
		(strings.Contains(message, "zedtoken") || strings.Contains(message, "invalid revision") || strings.Contains(message, "cursor"))
}
