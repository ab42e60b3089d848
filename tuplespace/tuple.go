// Package tuplespace owns tuples and templates: their Go values, and their text,
// JSON and binary forms. It knows nothing of spaces, servers or the network.
//
// A [Tuple] is one or more fields. A [Template] matches the tuples of its own
// length, field by field:
//
//	text   ("job", 42, "a.png")    ("job", ?int, prefix("a"))
//	JSON   ["job", 42, "a.png"]    ["job", {"$type": "int"}, {"$prefix": "a"}]
//	Go     New("job", 42, "a.png") NewTemplate("job", Int, Prefix("a"))
//
// Every form gives a field back exactly as it went in. A tuple or a template may
// take up to 1 MiB in the binary form, have 256 fields, and nest 32 deep.
package tuplespace

import (
	"sync"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A Tuple is one or more fields. In a tuple that this package returns, each is
// nil, a bool, an int64, a float64, a string, a []byte, an []any or a
// map[string]any. The methods also accept whatever [New] does.
type Tuple []any

// New returns a tuple that holds a copy of fields. A lone Tuple is the whole
// tuple, not a list in it.
//
// Values go by their underlying type. Integers become int64 and floats become
// float64; a slice or an array of bytes becomes []byte, and any other []any; a
// map with string keys becomes map[string]any. A nil slice or map is an empty
// one, and a json.Number is a number. Floats must be finite and strings valid
// UTF-8. Matchers are errors, and so are pointers outside a struct.
//
// A [time.Time] becomes a string in RFC 3339, in UTC and with nine decimals, so
// that times sort as their strings do.
//
// A struct becomes a map, with the keys that package json would give it. Within
// it a pointer is its value, or null. The options omitempty and omitzero count
// for as many fields as a template can allow for: the first six, and fewer in a
// struct with times. Later ones are always written. A struct type with its own
// MarshalJSON or MarshalText is an error, as is the option "string".
func New(fields ...any) (Tuple, error) {
	var t Tuple
	err := Tuple(fields).withPacked(func(b []byte) error {
		t = decodeList(b)
		return nil
	})
	return t, err
}

// Scan stores each field of t through the pointer in the same place, by the
// rules of [NewTemplate]. A nil skips a field, and a final [Rest] all that are
// left. After an error nothing has been stored.
func (t Tuple) Scan(pointers ...any) error {
	fields := make([]any, len(pointers))
	for i, p := range pointers {
		switch {
		case p == nil:
			p = Any
		case p != Rest && !isPointer(p):
			return invalidf("argument %d of Scan has type %T; pass a pointer, or nil to skip the field", i+1, p)
		}
		fields[i] = p
	}
	template, err := compile(fields)
	if err != nil {
		return err
	}
	return t.withPacked(template.bind)
}

// AppendBinary appends the binary form of t, in which equal tuples have equal
// bytes. If t is invalid or past a limit, it returns b as it was and an error.
func (t Tuple) AppendBinary(b []byte) ([]byte, error) {
	if len(t) == 1 {
		if whole, ok := t[0].(Tuple); ok {
			t = whole
		}
	}
	e := encoder{b: b, start: len(b)}
	if err := e.fields(t); err != nil {
		return b, err
	}
	if err := tuplecodec.CheckTuple(e.b[len(b):]); err != nil {
		return b, fromPacked(err)
	}
	return e.b, nil
}

// MarshalBinary returns the binary form of t.
func (t Tuple) MarshalBinary() ([]byte, error) { return t.AppendBinary(nil) }

// UnmarshalBinary sets t to a new tuple, which does not keep data.
func (t *Tuple) UnmarshalBinary(data []byte) error {
	if err := tuplecodec.CheckTuple(data); err != nil {
		return fromPacked(err)
	}
	*t = decodeList(data)
	return nil
}

var scratch = sync.Pool{New: func() any { return new([]byte) }}

// withPacked lends the binary form of t to use. Everything that reads a tuple
// goes through that form, so only the encoder knows Go's many types.
func (t Tuple) withPacked(use func([]byte) error) (err error) {
	buf := scratch.Get().(*[]byte)
	defer scratch.Put(buf)
	*buf, err = t.AppendBinary((*buf)[:0])
	if err != nil {
		return err
	}
	return use(*buf)
}
