package tuplespace

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// String returns the text form of t, on one line, which [Parse] reads back as
// the same tuple. It is safe to print: control, direction and other invisible
// characters are escaped. For an invalid tuple it says what is wrong instead.
func (t Tuple) String() string {
	var text string
	err := t.withPacked(func(b []byte) error {
		text = formatText(b)
		return nil
	})
	if err != nil {
		return "<invalid tuple: " + err.Error() + ">"
	}
	return text
}

// String returns the text form of t, which [ParseTemplate] reads back as a
// template that matches the same tuples. It is safe to print.
func (t Template) String() string {
	if t.compiled == nil {
		return "()"
	}
	return formatText(t.compiled.Bytes())
}

func formatText(fields []byte) string {
	return string(appendTexts(make([]byte, 0, 128), "(", fields, ")"))
}

// brief is the start of a text form, for an error message.
func brief(fields []byte) string {
	const maxBytes = 200
	text := formatText(fields)
	if len(text) > maxBytes {
		return strings.ToValidUTF8(text[:maxBytes], "") + "…"
	}
	return text
}

func appendTexts(b []byte, opener string, values []byte, closer string) []byte {
	b = append(b, opener...)
	separator := ""
	for v := range tuplecodec.Values(values) {
		b = appendText(append(b, separator...), v)
		separator = ", "
	}
	return append(b, closer...)
}

func appendText(b []byte, v tuplecodec.Value) []byte {
	kind := v.Kind()
	switch kind {
	case tuplecodec.Null, tuplecodec.Bool, tuplecodec.Int, tuplecodec.Float, tuplecodec.String:
		return appendLiteral(b, v)
	case tuplecodec.Bytes:
		return append(hex.AppendEncode(append(b, `hex"`...), v.Body()), '"')
	case tuplecodec.List:
		return appendTexts(b, "[", v.Body(), "]")
	case tuplecodec.Map:
		return appendTextMap(b, v)
	case tuplecodec.Range:
		return appendTextRange(b, v)
	case tuplecodec.IntRange:
		return append(appendTextRange(append(b, "?int("...), v), ')')
	case tuplecodec.Prefix:
		return append(appendQuoted(append(b, "prefix("...), v.Body()), ')')
	case tuplecodec.Regex:
		return append(appendQuoted(append(b, "regex("...), v.Body()), ')')
	case tuplecodec.OneOf:
		return appendTexts(b, "oneof(", v.Body(), ")")
	case tuplecodec.ListOf:
		return appendTexts(b, "?list(", v.Body(), ")")
	case tuplecodec.MapOf:
		return appendTexts(b, "?map(", v.Body(), ")")
	default:
		return append(b, Wildcard(kind-tuplecodec.Any).String()...)
	}
}

func appendTextMap(b []byte, m tuplecodec.Value) []byte {
	b = append(b, '{')
	separator := ""
	for key, value := range pairs(m) {
		b = appendQuoted(append(b, separator...), key)
		b = appendText(append(b, ": "...), value)
		separator = ", "
	}
	if isOpen(m) {
		b = append(append(b, separator...), "..."...)
	}
	return append(b, '}')
}

func appendTextRange(b []byte, v tuplecodec.Value) []byte {
	lo, hi := v.Bounds()
	if lo.Kind() != tuplecodec.Null {
		b = appendLiteral(b, lo)
	}
	b = append(b, ".."...)
	if hi.Kind() != tuplecodec.Null {
		b = appendLiteral(b, hi)
	}
	return b
}

// appendLiteral writes the scalars that text and JSON spell alike.
func appendLiteral(b []byte, v tuplecodec.Value) []byte {
	switch v.Kind() {
	case tuplecodec.Bool:
		return strconv.AppendBool(b, v.Bool())
	case tuplecodec.Int:
		return strconv.AppendInt(b, v.Int(), 10)
	case tuplecodec.Float:
		return appendFloat(b, v.Float())
	case tuplecodec.String:
		return appendQuoted(b, v.Body())
	}
	return append(b, "null"...)
}

// appendFloat always writes a point or an exponent, or f would read as an int.
func appendFloat(b []byte, f float64) []byte {
	size := math.Abs(f)
	if size != 0 && (size < 1e-6 || size >= 1e15) {
		return strconv.AppendFloat(b, f, 'e', -1, 64)
	}
	start := len(b)
	b = strconv.AppendFloat(b, f, 'f', -1, 64)
	if bytes.IndexByte(b[start:], '.') < 0 {
		b = append(b, ".0"...)
	}
	return b
}

// appendQuoted writes a JSON string in which every character is visible.
func appendQuoted(b, s []byte) []byte {
	b = append(b, '"')
	for len(s) > 0 {
		r, size := utf8.DecodeRune(s)
		if r == '"' || r == '\\' {
			b = append(b, '\\')
		}
		b, s = appendVisible(b, r), s[size:]
	}
	return append(b, '"')
}

func appendVisible(b []byte, r rune) []byte {
	if ' ' <= r && r <= '~' || unicode.IsPrint(r) {
		return utf8.AppendRune(b, r)
	}
	i := strings.IndexRune("\b\f\n\r\t", r)
	if i >= 0 {
		return append(b, '\\', "bfnrt"[i])
	}
	for _, unit := range utf16.AppendRune(nil, r) {
		b = fmt.Appendf(b, `\u%04x`, unit)
	}
	return b
}
