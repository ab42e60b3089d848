package tuplefile

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"tuplespace.example/tsd/tuplespace"
)

// A kind is the type that all the cells of a column are read as.
type kind uint8

const (
	textKind kind = iota
	intKind
	floatKind
	boolKind
	// jsonKind cells are lists, maps or bytes, in the JSON form.
	jsonKind
)

// A notation is a way to write numbers.
type notation uint8

const (
	decimalPoint notation = iota // 1,234.5
	decimalComma                 // 1.234,5
)

// marks returns the decimal mark, and the mark between groups of digits.
func (n notation) marks() (decimal, group string) {
	if n == decimalComma {
		return ",", "."
	}
	return ".", ","
}

// parseCell returns the value that text has in a column of its own, and its kind.
// For text the value is nil.
func parseCell(text string, n notation) (any, kind) {
	switch {
	case strings.EqualFold(text, "true"):
		return true, boolKind
	case strings.EqualFold(text, "false"):
		return false, boolKind
	case text != "" && opensValue(text[0]):
		t, err := tuplespace.Parse("[" + text + "]")
		if err != nil || len(t) != 1 {
			return nil, textKind
		}
		return t[0], jsonKind
	}
	return parseNumber(text, n)
}

// parseNumber leaves as text what would lose something as a number: a leading
// zero as in a postal code, a plus as in a telephone number, or digits past 64 bits.
func parseNumber(text string, n notation) (any, kind) {
	sign := ""
	for _, minus := range []string{"-", "\u2212"} {
		if rest, ok := strings.CutPrefix(text, minus); ok {
			sign, text = "-", rest
			break
		}
	}
	decimal, group := n.marks()
	if strings.HasPrefix(text, decimal) {
		text = "0" + text // Databases and statistics programs write .5
	}
	if text == "" || !isDigits(text[:1]) {
		return nil, textKind
	}
	exponent := ""
	e := strings.IndexAny(text, "eE")
	if e >= 0 {
		text, exponent = text[:e], text[e:]
	}
	whole, fraction, hasFraction := strings.Cut(text, decimal)
	whole = ungroup(whole, group)
	if !isDigits(whole) || len(whole) > 1 && whole[0] == '0' || hasFraction && !isDigits(fraction) || strings.Contains(exponent, "_") {
		return nil, textKind
	}
	if !hasFraction && exponent == "" {
		i, err := strconv.ParseInt(sign+whole, 10, 64)
		if err != nil {
			return nil, textKind
		}
		return i, intKind
	}
	f, err := strconv.ParseFloat(sign+whole+"."+fraction+exponent, 64)
	if err != nil || f == 0 && strings.Trim(whole+fraction, "0") != "" {
		return nil, textKind
	}
	return f, floatKind
}

// ungroup removes the marks between groups of three digits, if they stand where
// they should. An ordinary space is no such mark, since telephone numbers have those.
func ungroup(whole, group string) string {
	for _, mark := range []string{group, "\u00a0", "\u202f", "\u2019"} {
		first, rest, found := strings.Cut(whole, mark)
		if !found {
			continue
		}
		for digits := range strings.SplitSeq(rest, mark) {
			if len(digits) != 3 || len(first) > 3 {
				return whole
			}
		}
		return first + strings.ReplaceAll(rest, mark, "")
	}
	return whole
}

func isDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}

// maxExactInt is the greatest int up to which a float holds every one.
const maxExactInt = 1 << 53

// value returns the field for a cell in a column of kind k.
func (k kind) value(text string, n notation) any {
	if k == textKind {
		return unmark(text)
	}
	v, _ := parseCell(text, n) // An empty cell gives null.
	if i, ok := v.(int64); ok && k == floatKind && -maxExactInt <= i && i <= maxExactInt {
		return float64(i)
	}
	return v
}

// textMark before a cell keeps a spreadsheet, and a Reader, from taking it for a
// formula or a number.
const textMark = "'"

// isMarked reports whether text starts with a textMark that a Writer could have
// put there. Any other apostrophe, as in 't Hooft, belongs to the text.
func isMarked(text string) bool {
	if !strings.HasPrefix(text, textMark) {
		return false
	}
	bare := strings.TrimLeft(text, textMark)
	return isFormula(bare) || isTyped(bare)
}

func unmark(text string) string {
	if isMarked(text) {
		return text[len(textMark):]
	}
	return text
}

func isTyped(text string) bool {
	_, k := parseCell(text, decimalPoint)
	return k != textKind
}

// notAName matches text that is far more often data than a column's name: a code,
// a date or a time, an email address, or a URL.
var notAName = regexp.MustCompile(`^[-+]?\d[-+\d.,:/ TZ]*$|^[^@\s]+@[^@\s]+\.\pL+$|^\pL+://`)

// isValue reports whether a cell of the first row suggests that the table has no
// header. A Writer marks or quotes a name that would.
func (c cell) isValue() bool {
	_, k := parseCell(c.text, decimalPoint)
	return k != textKind && k != jsonKind || !c.quoted && notAName.MatchString(c.text)
}

// isFormula reports whether some spreadsheet would compute text. Some of them
// skip white space first, and some take the full-width signs too.
func isFormula(text string) bool {
	if strings.HasPrefix(text, "\t") || strings.HasPrefix(text, "\r") {
		return true
	}
	for _, r := range text {
		if !unicode.IsSpace(r) && !unicode.IsControl(r) {
			return strings.ContainsRune("=+-@＝＋－＠", r)
		}
	}
	return false
}
