package tuplespace

import (
	"bytes"
	"encoding/json"
	"math"
	"reflect"
	"slices"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// A formal is a pointer in a template. It is packed as a matcher of exactly the
// values that assign can store in it, so the two must change together.
type formal struct {
	target reflect.Value // what the pointer points to
	field  int
	path   []step // from the value out to the field
}

// A step leads into a list by index, or into a map by key.
type step struct {
	index int
	key   string
}

func isPointer(v any) bool { return reflect.TypeOf(v).Kind() == reflect.Pointer }

func (e *encoder) formal(pointer reflect.Value) error {
	switch {
	case !e.template:
		return invalidf("a pointer (%s) belongs in a template, not in a tuple; pass the value", pointer.Type())
	case pointer.IsNil():
		return invalidf("the %s is nil; point it at a variable, or use a wildcard", pointer.Type())
	}
	e.formals = append(e.formals, formal{target: pointer.Elem()})
	return e.holdable(pointer.Type().Elem())
}

// holdable packs a matcher of the values that a variable of type t can hold.
func (e *encoder) holdable(t reflect.Type) error {
	kind := t.Kind()
	switch {
	case kind == reflect.Interface && t.NumMethod() == 0:
		return e.wildcard(Any)
	case kind == reflect.Bool:
		return e.wildcard(Bool)
	case kind == reflect.String && t != reflect.TypeFor[json.Number]():
		return e.wildcard(String)
	case reflect.Int <= kind && kind <= reflect.Int64:
		if t.Bits() == 64 {
			return e.wildcard(Int)
		}
		e.b = tuplecodec.AppendIntRange(e.b, -1<<(t.Bits()-1), 1<<(t.Bits()-1)-1)
	case reflect.Uint <= kind && kind <= reflect.Uintptr:
		e.b = tuplecodec.AppendIntRange(e.b, 0, math.MaxInt64>>(63-min(t.Bits(), 63)))
	case kind == reflect.Float32:
		return e.floatOrInt(tuplecodec.AnyFloat32, 1<<24)
	case kind == reflect.Float64:
		return e.floatOrInt(tuplecodec.AnyFloat, 1<<53)
	case kind == reflect.Slice && isByte(t.Elem()):
		return e.wildcard(Bytes)
	case kind == reflect.Slice:
		return e.holdableEach(List, tuplecodec.ListOf, t.Elem())
	case kind == reflect.Map && t.Key().Kind() == reflect.String:
		return e.holdableEach(Map, tuplecodec.MapOf, t.Elem())
	case t == timeType:
		e.b = tuplecodec.AppendRegex(e.b, timePattern)
	case kind == reflect.Struct:
		return e.holdableStruct(t)
	case kind == reflect.Pointer:
		return e.nested(tuplecodec.OneOf, func() error {
			e.b = tuplecodec.AppendNull(e.b)
			return e.holdable(t.Elem())
		})
	default:
		return invalidf("a field cannot be stored in the type %s; point to a bool, number, string, time, struct, slice, map with string keys or any", t)
	}
	return e.room(0)
}

// floatOrInt lets a float variable take small ints too, because JavaScript
// writes the float 3.0 as 3.
func (e *encoder) floatOrInt(floats tuplecodec.Kind, exactUpTo int64) error {
	return e.nested(tuplecodec.OneOf, func() error {
		e.b = tuplecodec.AppendIntRange(tuplecodec.AppendMatcher(e.b, floats), -exactUpTo, exactUpTo)
		return nil
	})
}

func (e *encoder) holdableEach(all Wildcard, kind tuplecodec.Kind, elem reflect.Type) error {
	if elem == reflect.TypeFor[any]() {
		return e.wildcard(all)
	}
	return e.nested(kind, func() error { return e.holdable(elem) })
}

// store fills f from a tuple that its template matches.
func (f formal) store(tuple []byte) {
	v := nth(tuple, f.field)
	for _, s := range slices.Backward(f.path) {
		v = s.into(v)
	}
	assign(f.target, v)
}

func (s step) into(v tuplecodec.Value) tuplecodec.Value {
	if v.Kind() == tuplecodec.List {
		return nth(v.Body(), s.index)
	}
	for key, value := range pairs(v) {
		if string(key) == s.key {
			return value
		}
	}
	panic("tuplespace: a map that matched lacks a key of its template")
}

func nth(values []byte, n int) (v tuplecodec.Value) {
	for range n + 1 {
		v, values = tuplecodec.Next(values)
	}
	return v
}

func assign(target reflect.Value, v tuplecodec.Value) {
	kind := v.Kind()
	switch {
	case kind == tuplecodec.Null:
		target.SetZero()
	case target.Kind() == reflect.Interface:
		target.Set(reflect.ValueOf(decode(v)))
	case target.Kind() == reflect.Pointer:
		target.Set(reflect.New(target.Type().Elem()))
		assign(target.Elem(), v)
	case target.Type() == timeType:
		target.Set(reflect.ValueOf(decodeTime(v)))
	case target.Kind() == reflect.Struct:
		assignStruct(target, v)
	case kind == tuplecodec.Bool:
		target.SetBool(v.Bool())
	case kind == tuplecodec.Float:
		target.SetFloat(v.Float())
	case target.CanFloat():
		target.SetFloat(float64(v.Int()))
	case target.CanInt():
		target.SetInt(v.Int())
	case target.CanUint():
		target.SetUint(uint64(v.Int()))
	case kind == tuplecodec.String:
		target.SetString(string(v.Body()))
	case kind == tuplecodec.Bytes:
		target.SetBytes(bytes.Clone(v.Body()))
	case kind == tuplecodec.List:
		target.Set(newSlice(target.Type(), v.Body()))
	default:
		target.Set(newMap(target.Type(), v))
	}
}

func newSlice(t reflect.Type, values []byte) reflect.Value {
	n := tuplecodec.Count(values)
	slice := reflect.MakeSlice(t, n, n)
	for i := range n {
		var v tuplecodec.Value
		v, values = tuplecodec.Next(values)
		assign(slice.Index(i), v)
	}
	return slice
}

func newMap(t reflect.Type, v tuplecodec.Value) reflect.Value {
	m := reflect.MakeMap(t)
	elem := reflect.New(t.Elem()).Elem()
	for key, value := range pairs(v) {
		assign(elem, value)
		m.SetMapIndex(reflect.ValueOf(string(key)).Convert(t.Key()), elem)
	}
	return m
}
