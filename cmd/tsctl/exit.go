package main

import (
	"errors"
	"fmt"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

// The exit statuses.
const (
	exitDone     = 0
	exitNo       = 1 // the command worked, and its answer is no
	exitBadInput = 2
	exitFailed   = 3
)

// errNo is an answer that needs no words.
var errNo = exitError{exitNo, errors.New("no match")}

// exitError gives an error its exit status.
type exitError struct {
	status int
	error
}

func (e exitError) Unwrap() error { return e.error }

func badInput(err error) error {
	if err == nil {
		return nil
	}
	return exitError{exitBadInput, err}
}

func badInputf(format string, args ...any) error { return badInput(fmt.Errorf(format, args...)) }

func answerNo(format string, args ...any) error {
	return exitError{exitNo, fmt.Errorf(format, args...)}
}

func exitStatus(err error) int {
	if e, ok := errors.AsType[exitError](err); ok {
		return e.status
	}
	switch {
	case err == nil:
		return exitDone
	case errors.Is(err, tuplespace.ErrInvalid), hasCode(err, wire.Invalid), hasCode(err, wire.TooLarge):
		return exitBadInput
	}
	return exitFailed
}

func hasCode(err error, code wire.Code) bool {
	e, ok := errors.AsType[*wire.Error](err)
	return ok && e.Code == code
}
