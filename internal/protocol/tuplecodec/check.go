package tuplecodec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"unicode/utf8"
)

// Every error of this package wraps one of these.
var (
	// ErrInvalid means that the bytes are not a tuple or a template.
	ErrInvalid = errors.New("invalid")
	// ErrLimit means that a tuple or a template is past one of the limits.
	ErrLimit = errors.New("over a limit")
)

// checkError reads as its message alone, and has a sentinel as its cause.
type checkError struct {
	cause   error
	message string
}

func (e *checkError) Error() string { return e.message }
func (e *checkError) Unwrap() error { return e.cause }

func invalid(format string, args ...any) error {
	return &checkError{ErrInvalid, fmt.Sprintf(format, args...)}
}

func overLimit(format string, args ...any) error {
	return &checkError{ErrLimit, fmt.Sprintf(format, args...)}
}

var (
	errCutOff      = invalid("a value is cut off")
	errNotShortest = invalid("a value is not in its shortest form")
	errRestNotLast = invalid(`"..." may only come last in a template, a list or a map`)
)

// CheckTuple reports why b is not a valid tuple, or nil if it is one.
func CheckTuple(b []byte) error {
	var c checker
	return c.fields(b, "tuple")
}

// A checker validates untrusted bytes.
type checker struct {
	// template collects what matching will need. It is nil for a tuple.
	template *Template
}

// place is where in a tuple or a template a value stands.
type place struct {
	depth       int
	alternative bool // inside a OneOf, so others may visit the same value
	repeated    bool // inside a ListOf or MapOf, so matched once an element
}

func (c *checker) fields(b []byte, noun string) error {
	if len(b) == 0 {
		return invalid("a %s needs at least one field", noun)
	}
	if len(b) > MaxSize {
		return overLimit("the %s takes %d bytes; the limit is %d", noun, len(b), MaxSize)
	}
	for n := 1; len(b) > 0; n++ {
		if c.isFinalRest(b) {
			break
		}
		if n > MaxFields {
			return overLimit("the %s has more than %d fields; put some in a list", noun, MaxFields)
		}
		var err error
		_, b, err = c.value(b, place{})
		if err != nil {
			return fmt.Errorf("field %d: %w", n, err)
		}
	}
	return nil
}

func (c *checker) isFinalRest(b []byte) bool {
	return c.template != nil && len(b) == 1 && b[0] == byte(Rest)
}

// split is Next for untrusted bytes.
func split(b []byte) (Value, []byte, error) {
	if len(b) == 0 {
		return nil, nil, errCutOff
	}
	tag := Kind(b[0])
	switch {
	case tag.hasLength():
		body, n := binary.Uvarint(b[1:])
		if n <= 0 || body > uint64(len(b)) {
			return nil, nil, errCutOff
		}
		if n > 1 && b[n] == 0 || tag == String && body <= maxShortString {
			return nil, nil, errNotShortest
		}
	case Float < tag && tag < Int, MapOf < tag && tag < Any, Rest < tag && tag < tagSmallInt:
		return nil, nil, invalid("unknown tag %#02x; it may be from a newer version", b[0])
	}
	n := size(b)
	if n > len(b) {
		return nil, nil, errCutOff
	}
	return Value(b[:n]), b[n:], nil
}

// value checks the first value of b, and splits it off.
func (c *checker) value(b []byte, at place) (v Value, rest []byte, err error) {
	v, rest, err = split(b)
	if err != nil {
		return nil, nil, err
	}
	kind := v.Kind()
	if kind.IsMatcher() && c.template == nil {
		return nil, nil, invalid("a tuple cannot hold a matcher; only a template can")
	}
	switch kind {
	case Int:
		if v[0] < tagSmallInt {
			n := v.Int()
			if intWidth(n) != len(v)-1 || 0 <= n && n <= maxSmallInt {
				err = errNotShortest
			}
		}
	case Float:
		f := v.Float()
		if math.IsNaN(f) || math.IsInf(f, 0) {
			err = invalid("a float must be finite, not %v", f)
		}
	case String, Prefix:
		if !utf8.Valid(v.Body()) {
			err = invalid("a string must be valid UTF-8; use bytes for other data")
		}
	case List, Map, OneOf, ListOf, MapOf:
		err = c.container(v, at)
	case Range, IntRange:
		err = c.bounds(v)
	case Regex:
		err = c.template.addRegex(v.Body())
	case Rest:
		err = errRestNotLast
	}
	return v, rest, err
}

func (c *checker) container(v Value, at place) (err error) {
	at.depth++
	if at.depth > MaxDepth {
		return overLimit("values are nested more than %d deep", MaxDepth)
	}
	kind, body := v.Kind(), v.Body()
	if c.template != nil && kind != List && kind != OneOf {
		if err := c.template.addScan(at); err != nil {
			return err
		}
	}
	switch kind {
	case List:
		for err == nil && len(body) > 0 && !c.isFinalRest(body) {
			_, body, err = c.value(body, at)
		}
	case Map:
		err = c.entries(body, at)
	case OneOf:
		at.alternative = true
		for err == nil && len(body) > 0 {
			_, body, err = c.value(body, at)
		}
		if err == nil {
			err = c.template.addOneOf(v, at)
		}
	default:
		at.repeated = true
		_, body, err = c.value(body, at)
		if err == nil && len(body) > 0 {
			err = invalid("a list-of or map-of matcher holds exactly one value")
		}
	}
	return err
}

func (c *checker) entries(b []byte, at place) (err error) {
	var previous, key Value
	for len(b) > 0 && !c.isFinalRest(b) {
		key, b, err = c.value(b, at)
		if err != nil {
			return err
		}
		if key.Kind() != String {
			return invalid("a map's key must be a string")
		}
		if previous != nil && bytes.Compare(previous.Body(), key.Body()) >= 0 {
			return invalid("the map's key %.40q is repeated or out of order", key.Body())
		}
		_, b, err = c.value(b, at)
		if err != nil {
			return err
		}
		previous = key
	}
	return nil
}

func (c *checker) bounds(v Value) error {
	var kinds [2]Kind
	body := v.Body()
	for i := range kinds {
		if len(body) > 0 && !Value(body).Kind().IsScalar() {
			return invalid("the ends of a range must be numbers or strings")
		}
		end, rest, err := c.value(body, place{})
		if err != nil {
			return err
		}
		kinds[i], body = end.Kind(), rest
	}
	a, b := min(kinds[0], kinds[1]), max(kinds[0], kinds[1])
	switch {
	case len(body) > 0:
		return invalid("a range has exactly two ends")
	case v.Kind() == IntRange && (a != Int || b != Int):
		return invalid("the ends of an int range must be ints")
	case b == Null:
		return invalid("a range needs at least one end")
	case b.IsNumber() && (a == Null || a.IsNumber()), b == String && (a == Null || a == String):
		return nil
	}
	return invalid("the ends of a range must be both numbers or both strings")
}
