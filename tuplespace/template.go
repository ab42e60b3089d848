package tuplespace

import (
	"bytes"
	"fmt"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A Template describes the tuples that a caller wants. It never changes, and is
// safe for concurrent use, but [Template.Bind] writes through its pointers. The
// zero Template matches nothing and has no binary or JSON form.
type Template struct {
	compiled *tuplecodec.Template
	formals  []formal
}

// NewTemplate returns the template with the given fields. A lone [Tuple] or
// Template is the whole template. Each field, and each value in a list or a
// map, is one of:
//
//   - a value that [New] accepts, which matches equal values; numbers are
//     compared by exact value, so 1 matches 1.0;
//   - a [Wildcard] or a [Matcher];
//   - a pointer, Linda's formal, which [Template.Bind] fills.
//
// A pointer matches only what it can hold without loss. An *int8 matches the
// ints from -128 to 127, a *float64 any float and the ints up to ±2^53, a
// *[]string a list of strings, and an *any everything, null included.
//
// A pointer to a struct matches the maps that have all its keys, but for those
// that [New] may leave out, and no other key. Bind replaces the whole struct. A
// *time.Time matches the strings in RFC 3339, and is set in UTC; a template has
// room for five.
func NewTemplate(fields ...any) (Template, error) {
	if len(fields) == 1 {
		switch whole := fields[0].(type) {
		case Tuple:
			fields = whole
		case Template:
			if whole.compiled == nil {
				return Template{}, errZeroTemplate
			}
			return whole, nil
		}
	}
	return compile(fields)
}

func compile(fields []any) (Template, error) {
	e := encoder{b: make([]byte, 0, 64), template: true}
	if err := e.fields(fields); err != nil {
		return Template{}, err
	}
	compiled, err := e.compile()
	if err != nil {
		return Template{}, err
	}
	return Template{compiled, e.formals}, nil
}

// compile compiles what e has packed. A time is matched by a regex, which its
// user never wrote, so the limit on those is put in terms of times.
func (e *encoder) compile() (*tuplecodec.Template, error) {
	compiled, err := tuplecodec.Compile(e.b)
	if err == nil {
		return compiled, nil
	}
	times := bytes.Count(e.b, []byte(timePattern))
	if times > maxTimes {
		return nil, &invalidError{fmt.Sprintf("a template has room for %d times, and this one needs %d, since each omitempty or omitzero "+
			"doubles those of its struct; drop such options, or hold some times as strings", maxTimes, times), err}
	}
	return nil, fromPacked(err)
}

// Match reports whether t matches tuple. An invalid tuple matches nothing.
func (t Template) Match(tuple Tuple) bool {
	matched := false
	err := tuple.withPacked(func(b []byte) error {
		matched = t.compiled != nil && t.compiled.Match(b)
		return nil
	})
	return err == nil && matched
}

// Bind stores copies of tuple's values through the pointers of t. It fails, and
// stores nothing, only if t has pointers and does not match tuple.
func (t Template) Bind(tuple Tuple) error {
	if len(t.formals) == 0 {
		return nil
	}
	return tuple.withPacked(t.bind)
}

func (t Template) bind(tuple []byte) error {
	if !t.compiled.Match(tuple) {
		return invalidf("the tuple %s does not match %s", brief(tuple), brief(t.compiled.Bytes()))
	}
	for _, f := range t.formals {
		f.store(tuple)
	}
	return nil
}

// AppendBinary appends the binary form of t. In that form, as in the others, a
// pointer is just a matcher of what it can hold.
func (t Template) AppendBinary(b []byte) ([]byte, error) {
	if t.compiled == nil {
		return b, errZeroTemplate
	}
	return append(b, t.compiled.Bytes()...), nil
}

// MarshalBinary returns the binary form of t.
func (t Template) MarshalBinary() ([]byte, error) { return t.AppendBinary(nil) }

// UnmarshalBinary sets t to a new template, which does not keep data.
func (t *Template) UnmarshalBinary(data []byte) error {
	compiled, err := tuplecodec.Compile(bytes.Clone(data))
	if err != nil {
		return fromPacked(err)
	}
	*t = Template{compiled: compiled}
	return nil
}
