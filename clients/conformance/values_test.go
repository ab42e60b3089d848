package conformance_test

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"tuplespace.example/tsd/tuplespace"
)

// The typed notation of README.md is held as package json reads it. These functions
// panic on a malformed one, which only a broken case or driver can give them.

var wildcards = map[any]tuplespace.Wildcard{
	"any": tuplespace.Any, "int": tuplespace.Int, "float": tuplespace.Float, "number": tuplespace.Number,
	"string": tuplespace.String, "bool": tuplespace.Bool, "bytes": tuplespace.Bytes,
	"list": tuplespace.List, "map": tuplespace.Map,
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func each[From, To any](items []From, f func(From) To) []To {
	mapped := make([]To, len(items))
	for i, item := range items {
		mapped[i] = f(item)
	}
	return mapped
}

func decode(data []byte) (v any, err error) {
	d := json.NewDecoder(strings.NewReader(string(data)))
	d.UseNumber()
	err = d.Decode(&v)
	return v, err
}

// goField returns the Go value or matcher that a typed field stands for.
func goField(field any) any {
	typed, ok := field.([]any)
	if !ok {
		return field
	}
	operands := typed[1:]
	switch typed[0] {
	case "int":
		return must(strconv.ParseInt(operands[0].(string), 10, 64))
	case "float":
		return must(strconv.ParseFloat(operands[0].(string), 64))
	case "bytes":
		return must(hex.DecodeString(operands[0].(string)))
	case "list":
		return each(operands, goField)
	case "map":
		return goMap(operands)
	case "type":
		return wildcards[operands[0]]
	case "range":
		return tuplespace.Range(goField(operands[0]), goField(operands[1]))
	case "prefix":
		return tuplespace.Prefix(operands[0].(string))
	case "regex":
		return tuplespace.Regex(operands[0].(string))
	case "oneof":
		return tuplespace.OneOf(each(operands, goField)...)
	case "rest":
		return tuplespace.Rest
	case "mapwith":
		return tuplespace.MapWith(goMap(operands))
	}
	panic(fmt.Sprint("unknown kind of field: ", typed[0]))
}

func goMap(pairs []any) map[string]any {
	m := map[string]any{}
	for _, pair := range pairs {
		m[pair.([]any)[0].(string)] = goField(pair.([]any)[1])
	}
	return m
}

// typedField is the inverse of goField, for values.
func typedField(field any) any {
	switch field := field.(type) {
	case int64:
		return []any{"int", strconv.FormatInt(field, 10)}
	case float64:
		return []any{"float", strconv.FormatFloat(field, 'g', -1, 64)}
	case []byte:
		return []any{"bytes", hex.EncodeToString(field)}
	case []any:
		return append([]any{"list"}, each(field, typedField)...)
	case map[string]any:
		return typedMap("map", field, typedField)
	}
	return field
}

func typedMap(kind string, entries map[string]any, convert func(any) any) []any {
	typed := []any{kind}
	for key, value := range entries {
		typed = append(typed, []any{key, convert(value)})
	}
	return typed
}

// typedTuple converts a tuple in the text form. One that is already an array is left
// as it is, so that a case can give what no parser would accept.
func typedTuple(tuple any) any {
	text, ok := tuple.(string)
	if !ok {
		return tuple
	}
	return each(must(tuplespace.Parse(text)), typedField)
}

// typedTemplate does the same for a template, by way of its JSON form, since a
// Template does not show its fields.
func typedTemplate(template any) any {
	text, ok := template.(string)
	if !ok {
		return template
	}
	form := must(decode(must(must(tuplespace.ParseTemplate(text)).MarshalJSON())))
	return each(form.([]any), typedFromJSON)
}

func typedFromJSON(v any) any {
	switch v := v.(type) {
	case json.Number:
		if strings.ContainsAny(v.String(), ".eE") {
			return []any{"float", v.String()}
		}
		return []any{"int", v.String()}
	case []any:
		return append([]any{"list"}, each(v, typedFromJSON)...)
	case map[string]any:
		return typedFromObject(v)
	}
	return v
}

func typedFromObject(object map[string]any) any {
	if len(object) != 1 {
		if object["$rest"] == nil {
			return typedMap("map", object, typedFromJSON)
		}
		delete(object, "$rest")
		return typedMap("mapwith", object, typedFromJSON)
	}
	for tag, operand := range object {
		switch tag {
		case "$rest":
			return []any{"rest"}
		case "$bytes":
			return typedField(must(base64.StdEncoding.DecodeString(operand.(string))))
		case "$map":
			return typedMap("map", operand.(map[string]any), typedFromJSON)
		case "$type", "$prefix", "$regex":
			return []any{tag[1:], operand}
		case "$range", "$oneof":
			return append([]any{tag[1:]}, each(operand.([]any), typedFromJSON)...)
		}
	}
	return typedMap("map", object, typedFromJSON)
}
