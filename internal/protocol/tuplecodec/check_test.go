package tuplecodec

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
)

type refusal struct {
	b       raw
	cause   error
	message string
}

// badData is refused in a tuple and in a template alike.
var badData = []refusal{
	{nil, ErrInvalid, "at least one field"},
	{raw{0x04}, ErrInvalid, "unknown tag 0x04"},
	{raw{0x1b}, ErrInvalid, "unknown tag"},
	{raw{0x2b}, ErrInvalid, "unknown tag"},
	{raw{0x41, 0x83, 'a'}, ErrInvalid, "field 2: a value is cut off"},
	{raw{0x11, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01}, ErrInvalid, "cut off"},
	{raw{0x12, 0x01, 0x09, 0x41, 0x41}, ErrInvalid, "cut off"},
	{raw{0x08, 0x05}, ErrInvalid, "shortest"},
	{raw{0x09, 0x00, 0x7f}, ErrInvalid, "shortest"},
	{raw{0x10, 0x01, 'a'}, ErrInvalid, "shortest"},
	{raw{0x11, 0x80, 0x00}, ErrInvalid, "shortest"},
	{pack(math.NaN()), ErrInvalid, "finite"},
	{pack(math.Inf(-1)), ErrInvalid, "finite"},
	{pack("\xff"), ErrInvalid, "UTF-8"},
	{wrap(Map, 1, 2), ErrInvalid, "key must be a string"},
	{wrap(Map, "a"), ErrInvalid, "cut off"},
	{wrap(Map, "b", 1, "a", 1), ErrInvalid, "out of order"},
	{wrap(Map, "a", 1, "a", 1), ErrInvalid, "repeated"},
	{nest(List, MaxDepth+1), ErrLimit, "nested"},
	{slices.Repeat(pack(1), MaxFields+1), ErrLimit, "fields"},
}

var badTemplates = []refusal{
	{pack(Rest, 1), ErrInvalid, "only come last"},
	{wrap(OneOf, Rest), ErrInvalid, "only come last"},
	{wrap(Map, "a", Rest), ErrInvalid, "only come last"},
	{wrap(Range, nil, nil), ErrInvalid, "at least one end"},
	{wrap(Range, 1), ErrInvalid, "cut off"},
	{wrap(Range, 1, 2, 3), ErrInvalid, "exactly two"},
	{wrap(Range, 1, "a"), ErrInvalid, "both numbers or both strings"},
	{wrap(Range, true, nil), ErrInvalid, "both numbers or both strings"},
	{wrap(Range, Any, 1), ErrInvalid, "numbers or strings"},
	{wrap(IntRange, 1, 2.0), ErrInvalid, "must be ints"},
	{wrap(ListOf, 1, 2), ErrInvalid, "exactly one"},
	{prefix("\xff"), ErrInvalid, "UTF-8"},
	{regex("("), ErrInvalid, "missing closing )"},
	{regex(strings.Repeat("a", MaxRegexSize+1)), ErrLimit, "the regex takes"},
	{regex("a{1000}"), ErrLimit, "steps a byte"},
	{slices.Repeat(regex("a{100}"), 5), ErrLimit, "steps a byte"},
	{wrap(OneOf, slices.Repeat(wrap(ListOf, 1), MaxRegexCost+1)), ErrLimit, "steps a byte"},
	{nest(OneOf, MaxDepth+1), ErrLimit, "nested"},
}

func (r refusal) check(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, r.cause) || !strings.Contains(err.Error(), r.message) {
		t.Errorf("%.20x: got %v, want %q (%v)", []byte(r.b), err, r.message, r.cause)
	}
}

func TestBadTuplesAreRefusedWithTheirCause(t *testing.T) {
	for _, r := range append(slices.Clone(badData),
		refusal{pack(make([]byte, MaxSize-3)), ErrLimit, "the limit is 1048576"},
		refusal{pack(1, Rest), ErrInvalid, "cannot hold a matcher"},
		refusal{wrap(List, regex("a")), ErrInvalid, "cannot hold a matcher"},
	) {
		r.check(t, CheckTuple(r.b))
	}
}

func TestBadTemplatesAreRefusedWithTheirCause(t *testing.T) {
	for _, r := range slices.Concat(badData, badTemplates) {
		_, err := Compile(r.b)
		r.check(t, err)
	}
}

func TestInputAtTheLimitsIsAccepted(t *testing.T) {
	widest := slices.Repeat(pack(1), MaxFields)
	for _, b := range []raw{pack(make([]byte, MaxSize-4)), nest(List, MaxDepth), widest} {
		if err := CheckTuple(b); err != nil {
			t.Errorf("%.20x: %v", []byte(b), err)
		}
	}
	if _, err := Compile(pack(widest, Rest)); err != nil {
		t.Error(err)
	}
}

// repack packs the values of b afresh.
func repack(b []byte) (out raw) {
	for v := range Values(b) {
		var value any
		kind := v.Kind()
		switch kind {
		case Bool:
			value = v.Bool()
		case Int:
			value = int(v.Int())
		case Float:
			value = v.Float()
		case String:
			value = string(v.Body())
		case Bytes:
			value = v.Body()
		case List, Map:
			value = wrap(kind, repack(v.Body()))
		}
		out = append(out, pack(value)...)
	}
	return out
}

func FuzzValidTupleIsCanonicalAndMatchesItself(f *testing.F) {
	for _, r := range badData {
		f.Add([]byte(r.b))
	}
	f.Add([]byte(pack(nil, true, -300, 2.5, "a", []byte{1}, wrap(Map, "k", wrap(List, 1)))))
	f.Fuzz(func(t *testing.T, b []byte) {
		if err := CheckTuple(b); err != nil {
			if !errors.Is(err, ErrInvalid) && !errors.Is(err, ErrLimit) {
				t.Fatalf("the error %q has no cause", err)
			}
			return
		}
		again := repack(b)
		if !bytes.Equal(again, b) {
			t.Fatalf("%x also packs as %x", b, []byte(again))
		}
		template, err := Compile(b)
		if err != nil || !template.Match(b) {
			t.Fatalf("%x does not match itself: %v", b, err)
		}
	})
}
