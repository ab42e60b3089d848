package tuplespace

import (
	"fmt"
	"reflect"
	"slices"
	"sync"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// No matcher says that a key may be missing, so a struct's formal lists every set
// of keys that its map may have, and each optional key doubles it. These bound
// that. Keys past them are always written, so a formal matches what was put.
const (
	maxOptionalKeys = 6
	maxFormalSize   = 16 << 10
)

// A layout is how a struct type is a map.
type layout struct {
	keys []structKey
	// optional has the places in keys of those that may be missing.
	optional []int
	// formal matches the maps that the type can hold, unless formalErr is set.
	formal    []byte
	formalErr error
}

var layouts sync.Map // of reflect.Type to *layout

// layoutOf returns the layout of t. Those of outer are being worked out.
func layoutOf(t reflect.Type, outer []reflect.Type) (*layout, error) {
	if known, ok := layouts.Load(t); ok {
		return known.(*layout), nil
	}
	if slices.Contains(outer, t) {
		return nil, invalidf("the type %s contains itself, so no template can describe it; point to a map instead", t)
	}
	keys, err := structKeys(t)
	if err != nil {
		return nil, err
	}
	l := &layout{keys: keys}
	for i, k := range keys {
		if k.omitEmpty || k.omitZero {
			l.optional = append(l.optional, i)
		}
	}
	slices.SortFunc(l.optional, func(a, b int) int { return slices.Compare(keys[a].index, keys[b].index) })
	l.fitFormal(append(slices.Clip(outer), t))
	layouts.Store(t, l)
	return l, nil
}

// fitFormal makes the formal, and keeps as many optional keys as that allows.
func (l *layout) fitFormal(structs []reflect.Type) {
	for n := min(len(l.optional), maxOptionalKeys); n >= 0; n-- {
		e := encoder{template: true, structs: structs}
		l.formalErr = e.keySets(l.keys, l.optional[:n])
		if l.formalErr != nil || n > 0 && len(e.b) > maxFormalSize {
			continue
		}
		_, l.formalErr = e.compile()
		if l.formalErr == nil {
			l.formal, l.optional = e.b, l.optional[:n]
			return
		}
	}
}

// keySets packs a matcher of the maps that have keys, less any of the optional.
func (e *encoder) keySets(keys []structKey, optional []int) error {
	if len(optional) == 0 {
		return e.keySet(keys, nil)
	}
	return e.nested(tuplecodec.OneOf, func() error {
		for set := range 1 << len(optional) {
			var missing []int
			for bit, i := range optional {
				if set>>bit&1 == 1 {
					missing = append(missing, i)
				}
			}
			if err := e.keySet(keys, missing); err != nil {
				return err
			}
		}
		return nil
	})
}

func (e *encoder) keySet(keys []structKey, missing []int) error {
	return e.nested(tuplecodec.Map, func() error {
		for i, k := range keys {
			if slices.Contains(missing, i) {
				continue
			}
			e.b = tuplecodec.AppendString(e.b, k.name)
			if err := e.holdable(k.typ); err != nil {
				return fmt.Errorf("key %q: %w", k.name, err)
			}
		}
		return nil
	})
}

// holdableStruct packs a matcher of the maps that the struct type t can hold.
func (e *encoder) holdableStruct(t reflect.Type) error {
	l, err := layoutOf(t, e.structs)
	if err != nil {
		return err
	}
	if l.formalErr != nil {
		return l.formalErr
	}
	e.b = append(e.b, l.formal...)
	return e.room(0)
}

// structValue packs a struct as a map.
func (e *encoder) structValue(v reflect.Value) error {
	l, err := layoutOf(v.Type(), nil)
	if err != nil {
		return err
	}
	e.inStructs++
	defer func() { e.inStructs-- }()
	return e.nested(tuplecodec.Map, func() error {
		for i, k := range l.keys {
			field := k.get(v)
			if k.omits(field) && slices.Contains(l.optional, i) {
				continue
			}
			e.b = tuplecodec.AppendString(e.b, k.name)
			if err := e.value(field.Interface()); err != nil {
				return fmt.Errorf("key %q: %w", k.name, err)
			}
		}
		return nil
	})
}

// pointee packs what a pointer within a struct points to, or null.
func (e *encoder) pointee(v reflect.Value) error {
	// Pointers can form a cycle that has no list or map to count as a level.
	for range tuplecodec.MaxDepth {
		if v.Kind() != reflect.Pointer && v.Kind() != reflect.Interface {
			return e.value(v.Interface())
		}
		if v.IsNil() {
			return e.value(nil)
		}
		v = v.Elem()
	}
	return errTooDeep
}

// assignStruct replaces the struct in target with the map m, which its formal matches.
func assignStruct(target reflect.Value, m tuplecodec.Value) {
	l, _ := layoutOf(target.Type(), nil) // the formal came from it
	target.SetZero()
	keys := l.keys
	for name, value := range pairs(m) {
		for keys[0].name != string(name) {
			keys = keys[1:]
		}
		assign(keys[0].target(target), value)
	}
}
