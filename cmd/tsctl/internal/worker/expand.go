package worker

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/tuplespace"
)

// An argument is text, or if it has a path, a placeholder for that field of the job.
type argument struct {
	text string
	path tuplecodec.Path
}

func parseArguments(args []string, expand bool) []argument {
	parsed := make([]argument, len(args))
	for i, arg := range args {
		parsed[i].text = arg
		if expand {
			parsed[i].path = placeholder(arg)
		}
	}
	return parsed
}

// placeholder returns the path in an argument that is exactly {PATH}, or nil.
func placeholder(arg string) tuplecodec.Path {
	if len(arg) < 2 || arg[0] != '{' || arg[len(arg)-1] != '}' {
		return nil
	}
	path, err := tuplecodec.ParsePath(arg[1 : len(arg)-1])
	if err != nil {
		return nil
	}
	return path
}

// likePlaceholder finds {} or {1} where xargs or parallel would fill it in, and
// not in ${1}, a{2} or ["a", {}].
var likePlaceholder = regexp.MustCompile(`(?:^|[\s"'=/])(\{(?:\d+(?:\.[^{}\s]+)?)?\})(?:$|[\s"'./_;-])`)

// placeholderHint returns advice if some argument seems meant to be expanded, and will not be.
func placeholderHint(arguments []argument, expand bool) string {
	for _, arg := range arguments {
		found := likePlaceholder.FindStringSubmatch(arg.text)
		switch {
		case arg.path != nil:
		case !expand && placeholder(arg.text) != nil:
			return fmt.Sprintf("%.40s is passed as it is; add --expand to replace it with that field of the tuple", arg.text)
		case found == nil:
		case found[1] == arg.text:
			return fmt.Sprintf("%.40s is passed as it is; with --expand, {1} becomes the tuple's second field", arg.text)
		default:
			return fmt.Sprintf(`%.40s is passed as it is; --expand replaces only a whole argument, so give a shell one: sh -c '... "$1"' sh {1}`, found[1])
		}
	}
	return ""
}

// expand returns the arguments for a job. An error is that job's fault.
func expand(arguments []argument, job tuplespace.Tuple) ([]string, error) {
	packed, err := job.MarshalBinary()
	if err != nil {
		return nil, err
	}
	args := make([]string, len(arguments))
	for i, arg := range arguments {
		args[i] = arg.text
		if arg.path == nil {
			continue
		}
		args[i], err = argumentText(arg.path.Find(packed))
		if err != nil {
			return nil, fmt.Errorf("cannot expand %s: %w", arg.text, err)
		}
	}
	return args, nil
}

func argumentText(v tuplecodec.Value) (string, error) {
	if v == nil {
		return "", errors.New("the tuple has no such field")
	}
	if v.Kind() == tuplecodec.String || v.Kind() == tuplecodec.Bytes {
		if slices.Contains(v.Body(), 0) {
			return "", errors.New("an argument cannot hold a NUL byte")
		}
		return string(v.Body()), nil
	}
	var alone tuplespace.Tuple
	if err := alone.UnmarshalBinary(v); err != nil {
		return "", err
	}
	array, err := alone.MarshalJSON()
	return strings.TrimSuffix(strings.TrimPrefix(string(array), "["), "]"), err
}

// Template returns the template to work by. A file's name that is not UTF-8 is
// bytes in a tuple, and as good an argument as a string. So in a field that is
// expanded, ?string takes bytes too.
func (c *Command) Template(t tuplespace.Template) tuplespace.Template {
	return withBytes(t, func(field int) bool {
		return slices.ContainsFunc(c.arguments, func(a argument) bool { return len(a.path) == 1 && a.path[0].Index == field })
	})
}

// WithBytes returns t with every field ?string taking bytes too.
func WithBytes(t tuplespace.Template) tuplespace.Template {
	return withBytes(t, func(int) bool { return true })
}

func withBytes(t tuplespace.Template, wanted func(field int) bool) tuplespace.Template {
	packed, _ := t.MarshalBinary() // a parsed template is valid
	var b []byte
	for i, field := range slices.Collect(tuplecodec.Values(packed)) {
		if field.Kind() != tuplecodec.AnyString || !wanted(i) {
			b = append(b, field...)
			continue
		}
		either, mark := tuplecodec.Begin(b, tuplecodec.OneOf)
		b = tuplecodec.End(tuplecodec.AppendMatcher(append(either, field...), tuplecodec.AnyBytes), mark)
	}
	var wider tuplespace.Template
	if wider.UnmarshalBinary(b) != nil {
		return t // it was at the limit of size
	}
	return wider
}
