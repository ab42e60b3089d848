// Package tupleform owns the spellings of tuples that only tsctl and the HTTP
// interface use: command-line arguments, and JSON for JavaScript. It builds on
// the public forms, and knows nothing of flags, requests or servers.
package tupleform

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"tuplespace.example/tsd/tuplespace"
)

// ParseArgs reads a tuple from a command line. Each argument is a field in the
// text form, or else a string. A lone argument that starts with ( or [ is the
// whole tuple. Every error is a [tuplespace.ErrInvalid].
func ParseArgs(args []string) (tuplespace.Tuple, error) {
	return parseArgs(args, tuplespace.Parse)
}

// ParseTemplateArgs reads a template as [ParseArgs] reads a tuple.
func ParseTemplateArgs(args []string) (tuplespace.Template, error) {
	return parseArgs(args, tuplespace.ParseTemplate)
}

func parseArgs[T any](args []string, parse func(string) (T, error)) (none T, _ error) {
	if len(args) == 1 && (strings.HasPrefix(args[0], "(") || strings.HasPrefix(args[0], "[")) {
		return parse(args[0])
	}
	fields := make([]string, len(args))
	for i, arg := range args {
		switch {
		case !utf8.ValidString(arg):
			return none, fmt.Errorf(`%w: argument %d is not valid UTF-8; write bytes as hex"00ff"`, tuplespace.ErrInvalid, i+1)
		case !isField(arg):
			fields[i] = quote(arg)
			continue
		}
		// A column would count in text that the user never saw, so name the argument.
		if _, err := parse("(" + arg + ")"); errors.Unwrap(err) != nil {
			return none, fmt.Errorf("argument %d, %.40q: %w", i+1, arg, errors.Unwrap(err))
		}
		fields[i] = arg
	}
	return parse("(" + strings.Join(fields, ", ") + ")")
}

// isField reports whether arg has the syntax of exactly one field, with no
// space around it. Only one field fits both as a tuple's and as a key's value.
func isField(arg string) bool {
	return arg == "..." ||
		arg == strings.TrimSpace(arg) && isWellFormed("("+arg+")") && isWellFormed("({a: "+arg+", b: 0})")
}

func isWellFormed(text string) bool {
	_, err := tuplespace.ParseTemplate(text)
	_, malformed := errors.AsType[*tuplespace.SyntaxError](err)
	return !malformed
}

// quote returns s, which is valid UTF-8, as a field in the text form.
func quote(s string) string {
	quoted, _ := json.Marshal(s) // cannot fail for a string
	return string(quoted)
}
