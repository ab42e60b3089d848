package wire

import "fmt"

// Code is the outcome of a request. A number never changes its meaning.
type Code uint8

// The final outcomes. With all but OK and Unknown, nothing has changed.
const (
	OK Code = iota
	// NoMatch: nothing matched, or the template of a conditional out did.
	NoMatch
	// Cancelled: the caller gave up first.
	Cancelled
	// Invalid: the request is malformed.
	Invalid
	// TooLarge: the request or its transaction is past a size limit.
	TooLarge
	// Unauthenticated: the token is missing or wrong.
	Unauthenticated
	// Denied: the token lacks the right.
	Denied
	// Full: the cluster has reached --max-bytes.
	Full
	// Limit: there are too many connections, waiters, watches or transactions.
	Limit
	// NotFound: there is no such tuple or node.
	NotFound
	// TxEnded: the transaction was committed or aborted, or its lease ran out.
	TxEnded
	// Behind: the events after a watch's position are no longer kept.
	Behind
	// Interrupted: the instant that a scan was reading is no longer kept.
	Interrupted
	// KeyReused: the retry key was used for another request.
	KeyReused
	// Refused: the node will not do this; the message says why.
	Refused
	// Unknown: a write may or may not have taken effect.
	Unknown
	// Unavailable: no server could answer in time.
	Unavailable
	// Unsupported: the cluster's version is too old for the caller.
	Unsupported
)

// The outcomes that are not final.
const (
	// Retry: this node cannot answer now. Ask again, perhaps elsewhere.
	Retry Code = iota + 64
	// Waiting: the write had not taken effect at the reply's Committed, and
	// still waits.
	Waiting
)

var codeNames = map[Code]string{
	OK: "ok", NoMatch: "no_match", Cancelled: "cancelled", Invalid: "invalid", TooLarge: "too_large",
	Unauthenticated: "unauthenticated", Denied: "denied", Full: "full", Limit: "limit", NotFound: "not_found",
	TxEnded: "tx_ended", Behind: "behind", Interrupted: "interrupted", KeyReused: "key_reused",
	Refused: "refused", Unknown: "unknown_outcome", Unavailable: "unavailable", Retry: "retry", Waiting: "waiting",
	Unsupported: "unsupported",
}

func (c Code) String() string {
	if name, ok := codeNames[c]; ok {
		return name
	}
	return fmt.Sprintf("code_%d", uint8(c))
}

// Error is an outcome other than OK or NoMatch, with words for a person.
type Error struct {
	Code    Code
	Message string
}

// Errorf returns an Error with a formatted message.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Message }

// Result returns the result that reports e.
func (e *Error) Result() *Result { return &Result{Code: e.Code, Message: e.Message} }
