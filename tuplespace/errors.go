package tuplespace

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// ErrInvalid matches, with [errors.Is], every error that this package returns.
var ErrInvalid = errors.New("invalid tuple or template")

var (
	errMatcherInTuple = invalidf("a matcher belongs in a template, not in a tuple")
	errZeroTemplate   = invalidf("the template is empty; it needs at least one field")
	errTooLarge       = &invalidError{fmt.Sprintf("the fields take more than the limit of %d bytes", tuplecodec.MaxSize), tuplecodec.ErrLimit}
	errTooDeep        = &invalidError{fmt.Sprintf("values are nested more than %d deep", tuplecodec.MaxDepth), tuplecodec.ErrLimit}
)

// invalidError is an ErrInvalid that says what is wrong in its own words. Its
// cause lets a server tell a limit from a mistake.
type invalidError struct {
	message string
	cause   error
}

func (e *invalidError) Error() string   { return e.message }
func (e *invalidError) Unwrap() []error { return []error{ErrInvalid, e.cause} }

func invalidf(format string, args ...any) error {
	return &invalidError{fmt.Sprintf(format, args...), tuplecodec.ErrInvalid}
}

// fromPacked makes err, which may quote a user's regex, safe to print.
func fromPacked(err error) error {
	var message []byte
	for _, r := range err.Error() {
		message = appendVisible(message, r)
	}
	return &invalidError{string(message), err}
}

// A SyntaxError reports input that does not follow the grammar of the text or
// the JSON form. Well-formed input that holds an unusable value, such as an
// int past 64 bits, is only an [ErrInvalid].
type SyntaxError struct {
	Offset   int    // bytes before the place
	Line     int    // counted from 1
	Column   int    // in characters, counted from 1
	Expected string // what could have stood there
	Found    string // the start of what did, quoted and safe to print
}

// Error gives the place, what was expected and what was found, on one line.
func (e *SyntaxError) Error() string {
	return fmt.Sprintf("%s: expected %s, found %s", place(e.Line, e.Column), e.Expected, e.Found)
}

// Unwrap returns [ErrInvalid].
func (e *SyntaxError) Unwrap() error { return ErrInvalid }

func locate(src string, offset int) (line, column int) {
	before := src[:offset]
	lastLine := before[strings.LastIndexByte(before, '\n')+1:]
	return 1 + strings.Count(before, "\n"), 1 + utf8.RuneCountInString(lastLine)
}

func place(line, column int) string {
	if line == 1 {
		return fmt.Sprintf("column %d", column)
	}
	return fmt.Sprintf("line %d, column %d", line, column)
}

// excerpt quotes the start of a user's text for an error message.
func excerpt(s string) string {
	const maxRunes = 24
	n := 0
	for i := range s {
		n++
		if n > maxRunes {
			return fmt.Sprintf("%q…", s[:i])
		}
	}
	return fmt.Sprintf("%q", s)
}
