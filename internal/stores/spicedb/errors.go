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

// classifiedError is an error of SpiceDB, with its class. errors.Is finds both.
type classifiedError struct {
	class, cause error
	message      string
}

func (e *classifiedError) Error() string   { return e.class.Error() + ": " + e.message }
func (e *classifiedError) Unwrap() []error { return []error{e.class, e.cause} }

// errorInfo returns the details that SpiceDB has attached to an error, or nil.
func errorInfo(err error) *errdetails.ErrorInfo {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return info
		}
	}
	return nil
}

func errorReason(err error) v1.ErrorReason {
	name := errorInfo(err).GetReason()
	return v1.ErrorReason(v1.ErrorReason_value[name])
}

// classify gives an error of SpiceDB its class. It goes by the reason first, because one gRPC code
// covers several classes.
func (c *Client) classify(err error) error {
	if err == nil {
		return nil
	}
	message := status.Convert(err).Message()
	switch errorReason(err) {
	case v1.ErrorReason_ERROR_REASON_WRITE_OR_DELETE_PRECONDITION_FAILURE:
		return ErrFenced
	case v1.ErrorReason_ERROR_REASON_TOO_MANY_UPDATES_IN_REQUEST:
		return &classifiedError{class: ErrTooLarge, cause: err, message: message}
	case v1.ErrorReason_ERROR_REASON_MAXIMUM_DEPTH_EXCEEDED:
		return &classifiedError{class: ErrCycle, cause: err, message: "relsync verify lists cycles"}
	case v1.ErrorReason_ERROR_REASON_UNKNOWN_DEFINITION,
		v1.ErrorReason_ERROR_REASON_UNKNOWN_RELATION_OR_PERMISSION,
		v1.ErrorReason_ERROR_REASON_UNKNOWN_CAVEAT,
		v1.ErrorReason_ERROR_REASON_INVALID_SUBJECT_TYPE,
		v1.ErrorReason_ERROR_REASON_CANNOT_UPDATE_PERMISSION,
		v1.ErrorReason_ERROR_REASON_CAVEAT_PARAMETER_TYPE_ERROR:
		return &classifiedError{class: ErrSchema, cause: err, message: message + "; see relsync schema --diff"}
	}
	return c.classifyByCode(err, message)
}

// classifySchemaWrite is classify for a write of the schema, where a mistake in that is the request's own.
func (c *Client) classifySchemaWrite(err error) error {
	classified := c.classify(err)
	if errorReason(err) == v1.ErrorReason_ERROR_REASON_SCHEMA_TYPE_ERROR || errors.Is(classified, ErrSchema) {
		return &classifiedError{class: ErrRefused, cause: err, message: status.Convert(err).Message()}
	}
	return classified
}

// classifyByCode takes any error that it does not know for an outage. The Writer corrects that if
// it sees other writes succeed.
func (c *Client) classifyByCode(err error, message string) error {
	class := ErrUnavailable
	code := status.Code(err)
	switch {
	case code == codes.Unauthenticated, code == codes.PermissionDenied:
		class = ErrKey
		message = "check --spicedb-key"
	case code == codes.ResourceExhausted && strings.Contains(message, "larger than max"):
		class = ErrTooLarge
	case code == codes.InvalidArgument:
		class = ErrRefused
	case strings.Contains(message, "does not look like a TLS handshake"):
		message = fmt.Sprintf("%s does not speak TLS; pass --spicedb-insecure if that is meant", c.config.Endpoint)
	}
	return &classifiedError{class: class, cause: err, message: message}
}

// asRefusal puts in the class ErrRefused an error that a write keeps getting while others succeed.
func asRefusal(err error) error {
	message := err.Error()
	if classified, ok := errors.AsType[*classifiedError](err); ok {
		original := status.Convert(classified.cause)
		message = original.Code().String() + ": " + original.Message()
	}
	return &classifiedError{class: ErrRefused, cause: err, message: message}
}

// ContextProblem says what a caveat could not use of a question's context, if that is why it failed.
func ContextProblem(err error) string {
	classified, ok := errors.AsType[*classifiedError](err)
	if !ok {
		return ""
	}
	switch errorReason(classified.cause) {
	case v1.ErrorReason_ERROR_REASON_CAVEAT_PARAMETER_TYPE_ERROR, v1.ErrorReason_ERROR_REASON_CAVEAT_EVALUATION_ERROR:
		return status.Convert(classified.cause).Message()
	}
	return ""
}

// RevisionProblem reports whether a question failed because SpiceDB cannot use its token or its cursor.
func RevisionProblem(err error) bool {
	classified, ok := errors.AsType[*classifiedError](err)
	if !ok {
		return false
	}
	switch status.Code(classified.cause) {
	case codes.OutOfRange:
		return true
	case codes.Unavailable:
		return false
	}
	message := strings.ToLower(classified.message)
	return strings.Contains(message, "zedtoken") ||
		strings.Contains(message, "invalid revision") ||
		strings.Contains(message, "cursor")
}
