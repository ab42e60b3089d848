package tuplespace

import (
	"cmp"
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// A structKey is a struct's field, as a key of the struct's map.
type structKey struct {
	name   string
	index  []int // as for reflect's FieldByIndex
	typ    reflect.Type
	tagged bool

	omitEmpty, omitZero bool
}

// structKeys returns the keys of the struct type t in byte order. They are those
// of package json, but where that would silently drop a field, this fails.
func structKeys(t reflect.Type) ([]structKey, error) {
	pointer := reflect.PointerTo(t)
	if pointer.Implements(reflect.TypeFor[json.Marshaler]()) || pointer.Implements(reflect.TypeFor[encoding.TextMarshaler]()) {
		return nil, invalidf("the type %s has an encoding of its own, which a template cannot check; convert it to a string", t)
	}
	all, err := collectKeys([]reflect.Type{t}, nil)
	if err != nil {
		return nil, err
	}
	if len(all) == 0 && t.NumField() > 0 {
		return nil, invalidf("the type %s has no exported fields, so its map would hold nothing of it", t)
	}
	slices.SortFunc(all, func(a, b structKey) int {
		return cmp.Or(strings.Compare(a.name, b.name), cmp.Compare(a.rank(), b.rank()))
	})
	var keys []structKey
	for _, k := range all {
		last := len(keys) - 1
		if last < 0 || keys[last].name != k.name {
			keys = append(keys, k)
		} else if keys[last].rank() == k.rank() {
			return nil, invalidf("two fields of the type %s have the key %q; give one another json tag", t, k.name)
		}
	}
	return keys, nil
}

// rank is least for the field that hides others of its name: the outermost, and
// of those the one with a tag.
func (k structKey) rank() int {
	if k.tagged {
		return 2 * len(k.index)
	}
	return 2*len(k.index) + 1
}

// collectKeys lists the fields of the last type in nesting, which is found at
// index in the first. An embedded struct's fields count as its owner's.
func collectKeys(nesting []reflect.Type, index []int) ([]structKey, error) {
	var keys []structKey
	owner := nesting[len(nesting)-1]
	for f := range owner.Fields() {
		tag := f.Tag.Get("json")
		name, rest, _ := strings.Cut(tag, ",")
		options := strings.Split(rest, ",")
		at := slices.Concat(index, f.Index)
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		embedded := f.Anonymous && inner.Kind() == reflect.Struct && inner != timeType
		switch {
		case tag == "-", !f.IsExported() && !embedded:
		case !f.IsExported() && (name != "" || inner != f.Type):
			return nil, invalidf("the embedded field %s of the type %s cannot be set; export its type", f.Name, owner)
		case slices.Contains(options, "string"):
			return nil, invalidf(`the field %s of the type %s has the json option "string", which a template cannot check; `+
				"drop it, since a tuple keeps every 64-bit int exactly", f.Name, owner)
		case !embedded || name != "":
			keys = append(keys, structKey{
				name: cmp.Or(name, f.Name), index: at, typ: f.Type, tagged: name != "",
				omitEmpty: slices.Contains(options, "omitempty"), omitZero: slices.Contains(options, "omitzero"),
			})
		case !slices.Contains(nesting, inner): // a type that embeds itself hides all that it would add
			promoted, err := collectKeys(append(slices.Clip(nesting), inner), at)
			if err != nil {
				return nil, err
			}
			keys = append(keys, promoted...)
		}
	}
	return keys, nil
}

// get returns the key's field of the struct v. A nil embedded pointer has zeros.
func (k structKey) get(v reflect.Value) reflect.Value {
	field, err := v.FieldByIndexErr(k.index)
	if err != nil {
		return reflect.Zero(k.typ)
	}
	return field
}

// target returns the key's field of the struct v, and allocates what embeds it.
func (k structKey) target(v reflect.Value) reflect.Value {
	for _, i := range k.index {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v
}

// omits reports whether the key's options leave out this value of its field.
func (k structKey) omits(field reflect.Value) bool {
	switch field.Kind() {
	case reflect.Map, reflect.Slice, reflect.Array:
		return k.omitEmpty && field.Len() == 0 || k.omitZero && field.IsZero()
	case reflect.Struct:
		return k.omitZero && field.IsZero()
	}
	return (k.omitEmpty || k.omitZero) && field.IsZero()
}
