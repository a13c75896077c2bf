// Package sqlstate recognizes the server's errors.
package sqlstate

import (
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// The SQLSTATEs that we act on.
const (
	ProtocolViolation     = "08P01"
	ReadOnlyTransaction   = "25006"
	DeadlockDetected      = "40P01"
	InsufficientPrivilege = "42501"
	SyntaxError           = "42601"
	UndefinedObject       = "42704"
	UndefinedFunction     = "42883"
	UnknownParameterType  = "42P18"
	TooManySlots          = "53400"
	ObjectInUse           = "55006"
	LockNotAvailable      = "55P03"
	QueryCanceled         = "57014"
	CannotConnectNow      = "57P03"
)

// Classes of SQLSTATEs. Any matches every error that the server sent.
const (
	Any                  = ""
	ConnectionFailure    = "08"
	InvalidAuthorization = "28"
	Rollback             = "40"
	OutOfResources       = "53"
	OperatorIntervention = "57"
)

// Is reports whether err came from the server with one of some SQLSTATEs or classes.
func Is(err error, codes ...string) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.ContainsFunc(codes, func(code string) bool { return strings.HasPrefix(failure.Code, code) })
}
