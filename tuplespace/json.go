package tuplespace

import (
	"encoding/base64"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// MarshalJSON returns t as a JSON array, on one line and safe to print. A float
// keeps its point, and bytes are written as {"$bytes": "base64"}.
func (t Tuple) MarshalJSON() ([]byte, error) {
	var w jsonWriter
	err := t.withPacked(func(b []byte) error {
		w.b = make([]byte, 0, len(b)+32)
		w.array(b)
		return nil
	})
	return w.b, err
}

// UnmarshalJSON sets t from a JSON array. As is usual, null leaves it alone.
func (t *Tuple) UnmarshalJSON(data []byte) error {
	p := parser{scanner: scanner{src: string(data)}}
	if p.accept("null") {
		return p.finish()
	}
	tuple, err := p.tuple(p.jsonFields(`a tuple as an array, such as ["job", 42]`))
	if err == nil {
		*t = tuple
	}
	return err
}

// MarshalJSON returns t as a JSON array. The few templates that no array can
// express, such as one made from an *int8, are a string in the text form.
func (t Template) MarshalJSON() ([]byte, error) {
	if t.compiled == nil {
		return nil, errZeroTemplate
	}
	var w jsonWriter
	w.array(t.compiled.Bytes())
	if w.needsText {
		return appendQuoted(nil, []byte(t.String())), nil
	}
	return w.b, nil
}

// UnmarshalJSON sets t from a JSON array, or from a string that
// [ParseTemplate] reads. As is usual, null leaves it alone.
func (t *Template) UnmarshalJSON(data []byte) error {
	p := parser{scanner: scanner{src: string(data)}, matchers: true}
	if p.accept("null") {
		return p.finish()
	}
	template, err := p.jsonTemplate()
	if err == nil {
		*t = template
	}
	return err
}

// A jsonWriter writes packed values as JSON.
type jsonWriter struct {
	b         []byte
	needsText bool // it met a matcher that has no JSON form
}

func (w *jsonWriter) write(s string) { w.b = append(w.b, s...) }

func (w *jsonWriter) array(values []byte) {
	w.write("[")
	separator := ""
	for v := range tuplecodec.Values(values) {
		w.write(separator)
		w.value(v)
		separator = ","
	}
	w.write("]")
}

func (w *jsonWriter) tagged(tag string, operand func()) {
	w.write(`{"` + tag + `":`)
	operand()
	w.write("}")
}

func (w *jsonWriter) value(v tuplecodec.Value) {
	kind := v.Kind()
	switch kind {
	case tuplecodec.Null, tuplecodec.Bool, tuplecodec.Int, tuplecodec.Float, tuplecodec.String:
		w.b = appendLiteral(w.b, v)
	case tuplecodec.Bytes:
		w.tagged(tagBytes, func() { w.b = append(base64.StdEncoding.AppendEncode(append(w.b, '"'), v.Body()), '"') })
	case tuplecodec.List:
		w.array(v.Body())
	case tuplecodec.Map:
		w.object(v)
	case tuplecodec.Range:
		w.tagged(tagRange, func() { w.array(v.Body()) })
	case tuplecodec.OneOf:
		w.tagged(tagOneOf, func() { w.array(v.Body()) })
	case tuplecodec.Prefix:
		w.tagged(tagPrefix, func() { w.b = appendQuoted(w.b, v.Body()) })
	case tuplecodec.Regex:
		w.tagged(tagRegex, func() { w.b = appendQuoted(w.b, v.Body()) })
	case tuplecodec.Rest:
		w.tagged(tagRest, func() { w.write("true") })
	case tuplecodec.IntRange, tuplecodec.ListOf, tuplecodec.MapOf:
		w.needsText = true
	default:
		w.wildcard(Wildcard(kind - tuplecodec.Any))
	}
}

func (w *jsonWriter) wildcard(of Wildcard) {
	w.tagged(tagType, func() { w.write(`"` + wildcardNames[of] + `"`) })
}

// object writes the map m, wrapped if it would otherwise read as a tag.
func (w *jsonWriter) object(m tuplecodec.Value) {
	n := tuplecodec.Count(m.Body())
	open, ambiguous := isOpen(m), false
	for key := range pairs(m) {
		ambiguous = ambiguous || string(key) == tagRest || n == 2 && tagOperands[string(key)] != ""
	}
	switch {
	case open && n == 1:
		w.wildcard(Map)
	case open && ambiguous:
		w.needsText = true
	case ambiguous:
		w.tagged(tagMap, func() { w.entries(m, false) })
	default:
		w.entries(m, open)
	}
}

func (w *jsonWriter) entries(m tuplecodec.Value, open bool) {
	w.write("{")
	separator := ""
	for key, value := range pairs(m) {
		w.write(separator)
		w.b = append(appendQuoted(w.b, key), ':')
		w.value(value)
		separator = ","
	}
	if open {
		w.write(`,"` + tagRest + `":true`)
	}
	w.write("}")
}
