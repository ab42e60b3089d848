package tuplespace

import (
	"math"
	"reflect"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// reflected packs a value of a named or an uncommon type.
func (e *encoder) reflected(v reflect.Value) error {
	kind := v.Kind()
	switch {
	case kind == reflect.Bool:
		return e.value(v.Bool())
	case v.CanInt():
		e.b = tuplecodec.AppendInt(e.b, v.Int())
	case v.CanUint():
		if v.Uint() > math.MaxInt64 {
			return invalidf("%d overflows a 64-bit int; send it as a string or as bytes", v.Uint())
		}
		e.b = tuplecodec.AppendInt(e.b, int64(v.Uint()))
	case v.CanFloat():
		e.b = tuplecodec.AppendFloat(e.b, v.Float())
	case kind == reflect.String:
		return e.string(v.String())
	case kind == reflect.Slice, kind == reflect.Array:
		return e.sequence(v)
	case kind == reflect.Map && v.Type().Key().Kind() == reflect.String:
		return e.reflectedMap(v)
	case kind == reflect.Struct:
		return e.structValue(v)
	case kind == reflect.Pointer && e.inStructs > 0:
		return e.pointee(v)
	case kind == reflect.Pointer:
		return e.formal(v)
	default:
		return invalidf("the type %s cannot be a field; use numbers, strings, bytes, times, structs, slices and maps with string keys", v.Type())
	}
	return e.room(0)
}

// sequence packs a slice or an array of any type.
func (e *encoder) sequence(v reflect.Value) error {
	if err := e.room(v.Len()); err != nil {
		return err
	}
	if isByte(v.Type().Elem()) {
		if v.Kind() == reflect.Array {
			// Bytes needs an array that it can address.
			array := reflect.New(v.Type()).Elem()
			array.Set(v)
			v = array
		}
		return e.bytes(v.Bytes())
	}
	return e.nested(tuplecodec.List, func() error {
		for i := range v.Len() {
			if err := e.inner(step{index: i}, v.Index(i).Interface()); err != nil {
				return err
			}
		}
		return nil
	})
}

// isByte tells a byte from a Wildcard, which is as small.
func isByte(t reflect.Type) bool {
	return t.Kind() == reflect.Uint8 && t != reflect.TypeFor[Wildcard]()
}

func (e *encoder) reflectedMap(v reflect.Value) error {
	if err := e.room(2 * v.Len()); err != nil {
		return err
	}
	m := make(map[string]any, v.Len())
	for key, value := range v.Seq2() {
		m[key.String()] = value.Interface()
	}
	return e.entries(m, false)
}
