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
	for v := range packed.Values(values) {
		b = appendText(append(b, separator...), v)
		separator = ", "
	}
	return append(b, closer...)
}

func appendText(b []byte, v packed.Value) []byte {
	switch kind := v.Kind(); kind {
	case packed.Null, packed.Bool, packed.Int, packed.Float, packed.String:
		return appendLiteral(b, v)
	case packed.Bytes:
		return append(hex.AppendEncode(append(b, `hex"`...), v.Body()), '"')
	case packed.List:
		return appendTexts(b, "[", v.Body(), "]")
	case packed.Map:
		return appendTextMap(b, v)
	case packed.Range:
		return appendTextRange(b, v)
	case packed.IntRange:
		return append(appendTextRange(append(b, "?int("...), v), ')')
	case packed.Prefix:
		return append(appendQuoted(append(b, "prefix("...), v.Body()), ')')
	case packed.Regex:
		return append(appendQuoted(append(b, "regex("...), v.Body()), ')')
	case packed.OneOf:
		return appendTexts(b, "oneof(", v.Body(), ")")
	case packed.ListOf:
		return appendTexts(b, "?list(", v.Body(), ")")
	case packed.MapOf:
		return appendTexts(b, "?map(", v.Body(), ")")
	default:
		return append(b, Wildcard(kind-packed.Any).String()...)
	}
}

func appendTextMap(b []byte, m packed.Value) []byte {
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

func appendTextRange(b []byte, v packed.Value) []byte {
	lo, hi := v.Bounds()
	if lo.Kind() != packed.Null {
		b = appendLiteral(b, lo)
	}
	b = append(b, ".."...)
	if hi.Kind() != packed.Null {
		b = appendLiteral(b, hi)
	}
	return b
}

// appendLiteral writes the scalars that text and JSON spell alike.
func appendLiteral(b []byte, v packed.Value) []byte {
	switch v.Kind() {
	case packed.Bool:
		return strconv.AppendBool(b, v.Bool())
	case packed.Int:
		return strconv.AppendInt(b, v.Int(), 10)
	case packed.Float:
		return appendFloat(b, v.Float())
	case packed.String:
		return appendQuoted(b, v.Body())
	}
	return append(b, "null"...)
}

// appendFloat always writes a point or an exponent, or f would read as an int.
func appendFloat(b []byte, f float64) []byte {
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e15) {
		return strconv.AppendFloat(b, f, 'e', -1, 64)
	}
	start := len(b)
	if b = strconv.AppendFloat(b, f, 'f', -1, 64); bytes.IndexByte(b[start:], '.') < 0 {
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
	if i := strings.IndexRune("\b\f\n\r\t", r); i >= 0 {
		return append(b, '\\', "bfnrt"[i])
	}
	for _, unit := range utf16.AppendRune(nil, r) {
		b = fmt.Appendf(b, `\u%04x`, unit)
	}
	return b
}
