package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"tuplespace.example/tsd/tuplespace"
)

// parseTupleArgs reads a tuple from a command line. Each argument is a field in the
// text form, or else a string. A lone argument that starts with ( or [ is the
// whole tuple. Every error is a [tuplespace.ErrInvalid].
func parseTupleArgs(args []string) (tuplespace.Tuple, error) {
	return parseArgs(args, tuplespace.Parse)
}

// parseTemplateArgs reads a template as parseTupleArgs reads a tuple. It warns,
// once in a run, of a string that was probably meant as a matcher.
func parseTemplateArgs(args []string) (tuplespace.Template, error) {
	template, err := parseArgs(args, tuplespace.ParseTemplate)
	i := slices.IndexFunc(args, isMistypedMatcher)
	if err == nil && i >= 0 && !isWholeTuple(args) {
		warnOfMatcher.Do(func() {
			warn("%.60q is not a matcher, so it matches only that very string; matchers are ?, ?int, ?float, ?number, ?string, "+
				`?bool, ?bytes, ?list, ?map, 1..10, prefix("a"), regex("^a") and oneof(1, 2); double quotes around it say that the string is meant`, args[i])
		})
	}
	return template, err
}

var (
	warnOfMatcher sync.Once
	likeMatcher   = regexp.MustCompile(`(?i)^\s*(\?\s*\w[\w()?.]*,?|\?[,?]|(prefix|regexp?|one_?of) ?\(.*|[\[{](.*[\s,:\[])?\?\w.*)\s*$`)
)

func isMistypedMatcher(arg string) bool { return likeMatcher.MatchString(arg) && !isField(arg) }

func isWholeTuple(args []string) bool {
	return len(args) == 1 && (strings.HasPrefix(args[0], "(") || strings.HasPrefix(args[0], "["))
}

func parseArgs[T any](args []string, parse func(string) (T, error)) (none T, _ error) {
	if isWholeTuple(args) {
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
		_, err := parse("(" + arg + ")")
		if errors.Unwrap(err) != nil {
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
