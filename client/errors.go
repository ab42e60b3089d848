package client

import (
	"errors"
	"fmt"
	"strings"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/tuplespace"
)

// The kinds of failure, for [errors.Is]. A call that its context stopped returns
// the context's error instead. Only after ErrUnknown may anything have changed.
var (
	// ErrInvalid means that an argument is malformed or past a size limit.
	ErrInvalid = tuplespace.ErrInvalid
	// ErrUnauthenticated means that the token is missing or wrong.
	ErrUnauthenticated = errors.New("the token is missing or wrong")
	// ErrDenied means that the token lacks the right.
	ErrDenied = errors.New("the token lacks the right")
	// ErrFull means that the cluster has reached --max-bytes. Takes still work.
	ErrFull = errors.New("the cluster is full")
	// ErrLimit means that there are too many calls, connections, waiters, watches
	// or transactions at the moment.
	ErrLimit = errors.New("a limit has been reached")
	// ErrExists means that the template of [Unless] or [Unique] matched, or that
	// [Space.TryLock] found the lock held.
	ErrExists = errors.New("a matching tuple exists")
	// ErrNotFound means that no tuple has the ID: it has expired, or been taken.
	ErrNotFound = errors.New("there is no such tuple")
	// ErrTxEnded means that the transaction is over: committed, aborted, or out
	// of lease.
	ErrTxEnded = errors.New("the transaction has ended")
	// ErrLockLost means that a [Lock] has passed to another caller, or may have.
	ErrLockLost = errors.New("the lock is lost")
	// ErrBehind means that the cluster no longer keeps the next events of a
	// watch, or the instant that a long listing was reading. Start again.
	ErrBehind = errors.New("the reader has fallen behind")
	// ErrUnavailable means that no server would serve the call within the
	// client's patience.
	ErrUnavailable = errors.New("the cluster is unavailable")
	// ErrUnknown means that a write or a take was sent and no answer came. It has
	// taken effect once, or not at all.
	ErrUnknown = errors.New("the outcome is unknown")
	// ErrUnsupported means that the cluster's version is older than the client's. It
	// rises once every node has been upgraded.
	ErrUnsupported = errors.New("the cluster's version is too old")
	// ErrClosed means that the client is closed.
	ErrClosed = errors.New("the client is closed")
)

var kinds = map[wire.Code]error{
	wire.Invalid:         ErrInvalid,
	wire.TooLarge:        ErrInvalid,
	wire.Unauthenticated: ErrUnauthenticated,
	wire.Denied:          ErrDenied,
	wire.Full:            ErrFull,
	wire.Limit:           ErrLimit,
	wire.NotFound:        ErrNotFound,
	wire.TxEnded:         ErrTxEnded,
	wire.Behind:          ErrBehind,
	wire.Interrupted:     ErrBehind,
	wire.Refused:         ErrUnavailable,
	wire.Unavailable:     ErrUnavailable,
	wire.Unsupported:     ErrUnsupported,
	wire.Unknown:         ErrUnknown,
}

// failure is an error of one of the kinds, in the words of its cause.
type failure struct{ kind, cause error }

func (f *failure) Error() string   { return strings.ReplaceAll(f.cause.Error(), "\n", ": ") }
func (f *failure) Unwrap() []error { return []error{f.kind, f.cause} }

func failf(kind error, format string, args ...any) error {
	return &failure{kind, fmt.Errorf(format, args...)}
}

// public gives an error from the link its kind.
func public(err error) error {
	if errors.Is(err, rpc.ErrClosed) {
		return ErrClosed
	}
	if e, ok := errors.AsType[*wire.Error](err); ok && kinds[e.Code] != nil {
		return &failure{kinds[e.Code], err}
	}
	return err
}
