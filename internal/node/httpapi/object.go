package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strings"
	"unicode/utf8"
)

const jsonSpace = " \t\r\n"

// parseBody splits an object into its fields. Decoding into a struct would
// ignore the case of names, and let a repeated field overwrite the first.
func parseBody(raw []byte, rt *route) (b body, err error) {
	if !utf8.Valid(raw) {
		return b, invalid("the body is not UTF-8")
	}
	raw = bytes.TrimPrefix(raw, []byte("\ufeff"))
	object := bytes.Trim(raw, jsonSpace)
	switch {
	case len(bytes.TrimSpace(object)) == 0:
		return b, nil
	case object[0] != '{':
		return b, invalid("the body must be a JSON object, but starts %.24q", raw)
	case !json.Valid(object):
		return b, malformed(raw)
	}
	b.fields = make([]field, 0, 4)
	for member := range elements(object) {
		key := member[:stringSize(member)]
		name := unquote(key)
		switch {
		case rt.inputs == "":
			return b, invalid("unknown field %.40q; this route takes none", name)
		case !rt.accepts(name):
			return b, invalid("unknown field %.40q; this route takes %s", name, strings.ReplaceAll(rt.inputs, " ", ", "))
		case b.value(name) != nil:
			return b, invalid("the field %q appears twice", name)
		}
		b.fields = append(b.fields, field{name, bytes.TrimLeft(member[len(key):], jsonSpace+":")})
	}
	return b, nil
}

// malformed says what is wrong with a body that is not JSON, and where.
func malformed(raw []byte) error {
	// A decoder tells a body that is cut short from one that is wrong.
	decoder := json.NewDecoder(bytes.NewReader(raw))
	err := decoder.Decode(new(json.RawMessage))
	if err == nil {
		rest := bytes.TrimLeft(raw[decoder.InputOffset():], jsonSpace)
		return invalid("the body goes on after its JSON object, %s", positionAfter(raw[:len(raw)-len(rest)]))
	}
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return invalid("the body is not valid JSON: it ends too soon")
	}
	// The offset counts the byte that is wrong.
	return invalid("the body is not valid JSON %s: %v", positionAfter(raw[:syntax.Offset-1]), err)
}

// positionAfter names the place of the byte that follows some text.
func positionAfter(before []byte) string {
	line := 1 + bytes.Count(before, []byte("\n"))
	column := 1 + utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:])
	return fmt.Sprintf("at byte %d (line %d, column %d)", len(before)+1, line, column)
}

// elements yields the values of an array, or the members of an object, with no space
// around them. It must be valid JSON. A json.Decoder would read each byte twice more,
// and cost as much as all the rest of a small request.
func elements(container []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		start, depth := 1, 0
		for i := 1; i < len(container); i++ {
			c := container[i]
			switch {
			case c == '"':
				i += stringSize(container[i:]) - 1
			case c == '[' || c == '{':
				depth++
			case depth > 0 && (c == ']' || c == '}'):
				depth--
			case depth == 0 && (c == ',' || c == ']' || c == '}'):
				element := bytes.Trim(container[start:i], jsonSpace)
				if len(element) == 0 || !yield(element) {
					return
				}
				start = i + 1
			}
		}
	}
}

// stringSize measures the valid JSON string that starts b, with its quotes.
func stringSize(b []byte) int {
	n := 1
	for ; b[n] != '"'; n++ {
		if b[n] == '\\' {
			n++
		}
	}
	return n + 1
}

// unquote returns the text of a JSON string, and "" for any other value.
func unquote(value []byte) string {
	if len(value) == 0 || value[0] != '"' {
		return ""
	}
	if bytes.IndexByte(value, '\\') < 0 {
		return string(value[1 : len(value)-1])
	}
	var s string
	_ = json.Unmarshal(value, &s) // it is a valid string
	return s
}
