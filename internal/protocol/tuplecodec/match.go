package tuplecodec

import (
	"bytes"
	"math"
	"slices"
)

// Match reports whether t matches tuple, which must be valid. It does not
// allocate.
func (t *Template) Match(tuple []byte) bool { return t.matchFields(t.b, tuple) }

// matchFields matches the fields of a tuple, or the elements of a list.
func (t *Template) matchFields(patterns, values []byte) bool {
	for len(patterns) > 0 {
		if patterns[0] == byte(Rest) {
			return true
		}
		if len(values) == 0 {
			return false
		}
		np, nv := size(patterns), size(values)
		if !t.MatchValue(patterns[:np], values[:nv]) {
			return false
		}
		patterns, values = patterns[np:], values[nv:]
	}
	return len(values) == 0
}

// MatchValue reports whether p, which must be a part of t.Bytes(), matches v.
func (t *Template) MatchValue(p, v Value) bool {
	kind := v.Kind()
	want := p.Kind()
	switch want {
	case Null, Bool, String, Bytes:
		return bytes.Equal(p, v)
	case Int, Float:
		if want == Int && kind == Int {
			return bytes.Equal(p, v)
		}
		return kind.IsNumber() && Compare(p, v) == 0
	case List:
		return kind == List && t.matchFields(p.Body(), v.Body())
	case Map:
		return kind == Map && t.matchEntries(p.Body(), v.Body())
	case Range:
		return inRange(p, v)
	case IntRange:
		return kind == Int && inRange(p, v)
	case Prefix:
		return kind == String && bytes.HasPrefix(v.Body(), p.Body())
	case Regex:
		return kind == String && t.regexes[string(p.Body())].Match(v.Body())
	case OneOf:
		return t.matchOneOf(p, v)
	case ListOf:
		return kind == List && t.matchEach(p.Body(), v.Body(), false)
	case MapOf:
		return kind == Map && t.matchEach(p.Body(), v.Body(), true)
	default:
		return want == Any || want.Accepts(v)
	}
}

// Accepts reports whether the matcher k, which has no body, matches v.
func (k Kind) Accepts(v Value) bool {
	kind := v.Kind()
	switch k {
	case AnyInt:
		return kind == Int
	case AnyFloat:
		return kind == Float
	case AnyFloat32:
		return kind == Float && fitsFloat32(v.Float())
	case AnyNumber:
		return kind.IsNumber()
	case AnyString:
		return kind == String
	case AnyBool:
		return kind == Bool
	case AnyBytes:
		return kind == Bytes
	case AnyList:
		return kind == List
	case AnyMap:
		return kind == Map
	default:
		return k == Any
	}
}

func fitsFloat32(f float64) bool {
	return math.Abs(f) <= math.MaxFloat32 && float64(float32(f)) == f
}

// matchEntries merges two runs of sorted keys.
func (t *Template) matchEntries(patterns, entries []byte) bool {
	var want, p, key, v Value
	skipped := false
	for len(patterns) > 0 {
		if patterns[0] == byte(Rest) {
			return true
		}
		want, patterns = Next(patterns)
		p, patterns = Next(patterns)
		for {
			if len(entries) == 0 {
				return false
			}
			key, entries = Next(entries)
			v, entries = Next(entries)
			order := bytes.Compare(key.Body(), want.Body())
			if order > 0 {
				return false
			}
			if order == 0 {
				break
			}
			skipped = true
		}
		if !t.MatchValue(p, v) {
			return false
		}
	}
	return !skipped && len(entries) == 0
}

func inRange(p, v Value) bool {
	lo, hi := p.Bounds()
	kind := v.Kind()
	if lo.Kind() == String || hi.Kind() == String {
		if kind != String {
			return false
		}
	} else if !kind.IsNumber() {
		return false
	}
	// Null sorts first, so an open lower end needs no case of its own.
	return Compare(lo, v) <= 0 && (hi.Kind() == Null || Compare(v, hi) <= 0)
}

func (t *Template) matchOneOf(p, v Value) bool {
	if s, ok := t.sets[&p[0]]; ok {
		if v.Kind().IsScalar() {
			_, found := slices.BinarySearchFunc(s.scalars, v, Compare)
			if found {
				return true
			}
		}
		return slices.ContainsFunc(s.others, func(alt Value) bool { return t.MatchValue(alt, v) })
	}
	var alt Value
	for alts := p.Body(); len(alts) > 0; {
		alt, alts = Next(alts)
		if t.MatchValue(alt, v) {
			return true
		}
	}
	return false
}

func (t *Template) matchEach(p Value, values []byte, keyed bool) bool {
	var v Value
	for len(values) > 0 {
		if keyed {
			_, values = Next(values)
		}
		v, values = Next(values)
		if !t.MatchValue(p, v) {
			return false
		}
	}
	return true
}
