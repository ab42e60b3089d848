package httpapi

import (
	"context"
	"errors"
	"net/http"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// refusal is an error as the caller sees it.
type refusal struct {
	status  int
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (r *refusal) Error() string { return r.Message }

// passing reports whether the same request may succeed a moment later.
func (r *refusal) passing() bool {
	return r.status == http.StatusServiceUnavailable || r.status == http.StatusTooManyRequests
}

type errorReply struct {
	Error *refusal `json:"error"`
}

var statuses = map[wire.Code]int{
	wire.Invalid:         http.StatusBadRequest,
	wire.Unauthenticated: http.StatusUnauthorized,
	wire.Denied:          http.StatusForbidden,
	wire.NotFound:        http.StatusNotFound,
	wire.TxEnded:         http.StatusConflict,
	wire.Refused:         http.StatusConflict,
	wire.Behind:          http.StatusGone,
	wire.TooLarge:        http.StatusRequestEntityTooLarge,
	wire.KeyReused:       http.StatusUnprocessableEntity,
	wire.Limit:           http.StatusTooManyRequests,
	wire.Unavailable:     http.StatusServiceUnavailable,
	wire.Cancelled:       http.StatusServiceUnavailable,
	wire.Unknown:         http.StatusGatewayTimeout,
	wire.Unsupported:     http.StatusNotImplemented,
	wire.Full:            http.StatusInsufficientStorage,
}

func invalid(format string, args ...any) error { return wire.Errorf(wire.Invalid, format, args...) }

// codeOf returns the code of a *wire.Error, and OK for any other error.
func codeOf(err error) wire.Code {
	if e, ok := errors.AsType[*wire.Error](err); ok {
		return e.Code
	}
	return wire.OK
}

// explain gives err its status. Only what is safe to send again gets a 503.
func (c *call) explain(err error) *refusal {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r
	}
	if errors.Is(err, context.Canceled) {
		err = wire.Errorf(wire.Cancelled, "the caller hung up")
	}
	code := codeOf(err)
	if code == wire.Interrupted {
		code = wire.Behind // to a caller, both mean that it must start again
	}
	status, known := statuses[code]
	switch {
	case !known:
		c.api.Logger.Error("an HTTP request failed", "route", c.r.Pattern, "err", err)
		return &refusal{http.StatusInternalServerError, "internal", err.Error()}
	case code == wire.Unknown && c.key != nil:
		status = http.StatusServiceUnavailable
	case code == wire.Unknown:
		return &refusal{status, code.String(), err.Error() + "; send writes with an Idempotency-Key to retry them safely"}
	}
	return &refusal{status, code.String(), err.Error()}
}

func (c *call) fail(err error) {
	if errors.Is(err, errBrokenOff) {
		panic(http.ErrAbortHandler) // or half a reply could pass for a whole one
	}
	r := c.explain(err)
	if r.passing() && wantsEvents(c.r) {
		c.postponeWatch(r)
		return
	}
	switch r.status {
	case http.StatusServiceUnavailable:
		c.w.Header().Set("Retry-After", "1")
	case http.StatusUnauthorized:
		c.w.Header().Set("WWW-Authenticate", `Bearer realm="tsd"`)
	}
	if c.r.ContentLength != 0 && !c.bodyRead {
		// Otherwise net/http would wait for the rest of the body before it replied.
		c.w.Header().Set("Connection", "close")
	}
	c.send(r.status, errorReply{r})
}
