package tuplespace

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// An encoder packs Go values. It checks only what it must in order to stop on
// a huge or cyclic value; package tuplecodec checks the result.
type encoder struct {
	b        []byte
	start    int // of the tuple in b
	depth    int
	template bool // matchers and pointers are allowed
	formals  []formal

	inStructs int            // how many struct values enclose this one; within them a pointer is data
	structs   []reflect.Type // the types whose formals are being worked out
}

func (e *encoder) fields(fields []any) error {
	for i, v := range fields {
		known := len(e.formals)
		if err := e.value(v); err != nil {
			return fmt.Errorf("field %d: %w", i+1, err)
		}
		for j := known; j < len(e.formals); j++ {
			e.formals[j].field = i
		}
	}
	return nil
}

// room fails unless n more bytes fit.
func (e *encoder) room(n int) error {
	if len(e.b)-e.start+n > tuplecodec.MaxSize {
		return errTooLarge
	}
	return nil
}

// value handles the common types without reflection.
func (e *encoder) value(v any) error {
	switch v := v.(type) {
	case nil:
		e.b = tuplecodec.AppendNull(e.b)
	case bool:
		e.b = tuplecodec.AppendBool(e.b, v)
	case int:
		e.b = tuplecodec.AppendInt(e.b, int64(v))
	case int64:
		e.b = tuplecodec.AppendInt(e.b, v)
	case float64:
		e.b = tuplecodec.AppendFloat(e.b, v)
	case string:
		return e.string(v)
	case []byte:
		return e.bytes(v)
	case []any:
		return e.list(tuplecodec.List, v)
	case map[string]any:
		return e.entries(v, false)
	case json.Number:
		return e.number(v)
	case time.Time:
		return e.time(v)
	case Wildcard:
		return e.wildcard(v)
	case Matcher:
		return e.matcher(v)
	case Template:
		return invalidf("a Template cannot be a field; pass it alone, where a template is wanted")
	default:
		return e.reflected(reflect.ValueOf(v))
	}
	return e.room(0)
}

func (e *encoder) string(s string) error {
	if err := e.room(len(s)); err != nil {
		return err
	}
	e.b = tuplecodec.AppendString(e.b, s)
	return nil
}

func (e *encoder) bytes(b []byte) error {
	if err := e.room(len(b)); err != nil {
		return err
	}
	e.b = tuplecodec.AppendBytes(e.b, b)
	return nil
}

func (e *encoder) number(n json.Number) error {
	s := scanner{src: string(n)}
	v := s.number()
	if s.finish() != nil {
		return invalidf("the json.Number %s is not a 64-bit int or float", excerpt(s.src))
	}
	return e.value(v)
}

// nested packs a value of the given kind around what body appends.
func (e *encoder) nested(kind tuplecodec.Kind, body func() error) error {
	// A range's ends are not a level of their own, so there is one to spare.
	if e.depth > tuplecodec.MaxDepth {
		return errTooDeep
	}
	var mark int
	e.b, mark = tuplecodec.Begin(e.b, kind)
	e.depth++
	if err := body(); err != nil {
		return err
	}
	e.depth--
	e.b = tuplecodec.End(e.b, mark)
	return e.room(0)
}

// inner packs v, which is found in its list or map by taking s.
func (e *encoder) inner(s step, v any) error {
	known := len(e.formals)
	err := e.value(v)
	for i := known; i < len(e.formals); i++ {
		e.formals[i].path = append(e.formals[i].path, s)
	}
	return err
}

func (e *encoder) list(kind tuplecodec.Kind, items []any) error {
	return e.nested(kind, func() error {
		for i, item := range items {
			if err := e.inner(step{index: i}, item); err != nil {
				return err
			}
		}
		return nil
	})
}

// entries packs a map; an open one also matches further keys.
func (e *encoder) entries(m map[string]any, open bool) error {
	if err := e.room(2 * len(m)); err != nil {
		return err
	}
	keys := make([]string, 0, 8)
	for key := range m {
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return e.nested(tuplecodec.Map, func() error {
		for _, key := range keys {
			if err := e.string(key); err != nil {
				return err
			}
			if err := e.inner(step{key: key}, m[key]); err != nil {
				return err
			}
		}
		if open {
			return e.wildcard(Rest)
		}
		return nil
	})
}

func (e *encoder) wildcard(w Wildcard) error {
	switch {
	case !e.template:
		return errMatcherInTuple
	case w > Rest:
		return invalidf("%v is not a wildcard", w)
	}
	e.b = tuplecodec.AppendMatcher(e.b, w.kind())
	return e.room(0)
}

func (e *encoder) matcher(m Matcher) error {
	if !e.template {
		return errMatcherInTuple
	}
	if err := e.room(len(m.text)); err != nil {
		return err
	}
	switch m.kind {
	case tuplecodec.Null:
		return invalidf("the Matcher is empty; make one with Range, Prefix, Regex, OneOf or MapWith")
	case tuplecodec.Prefix:
		e.b = tuplecodec.AppendPrefix(e.b, m.text)
	case tuplecodec.Regex:
		e.b = tuplecodec.AppendRegex(e.b, m.text)
	case tuplecodec.Map:
		if len(m.entries) == 0 {
			return e.wildcard(Map)
		}
		return e.entries(m.entries, true)
	default:
		known := len(e.formals)
		if err := e.list(m.kind, m.values); err != nil || len(e.formals) == known {
			return err
		}
		return invalidf("a pointer cannot stand inside Range or OneOf; use Scan on the tuple that matched")
	}
	return nil
}
