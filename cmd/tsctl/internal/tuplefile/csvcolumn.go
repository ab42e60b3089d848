package tuplefile

import (
	"fmt"
	"strings"
)

// A sighting is a cell that a message can point to.
type sighting struct {
	line int // 0 if there is none
	text string
}

func (s sighting) String() string { return fmt.Sprintf("line %d has %.40q", s.line, s.text) }

func (s *sighting) keepFirst(line int, text string) {
	if s.line == 0 {
		*s = sighting{line, text}
	}
}

// A tally counts the kinds of a column's filled cells, in one notation.
type tally struct {
	counts [jsonKind + 1]int
	// odd is the first cell that is no number.
	odd sighting
}

func (t *tally) numbers() int { return t.counts[intKind] + t.counts[floatKind] }

// A column is what is known of one after the rows so far.
type column struct {
	name string
	// asText is set if the user has asked for text.
	asText  bool
	filled  int
	tallies [decimalComma + 1]tally
	// twofold is the first cell that is a different number in each notation.
	twofold sighting
}

func (c *column) add(line int, text string) {
	if text == "" {
		return
	}
	c.filled++
	if c.asText {
		return
	}
	_, inPoint := parseCell(text, decimalPoint)
	inComma := inPoint
	if inPoint < boolKind && strings.ContainsAny(text, ".,") {
		_, inComma = parseNumber(text, decimalComma)
		if inPoint != textKind && inComma != textKind {
			c.twofold.keepFirst(line, text)
		}
	}
	for n, k := range [...]kind{decimalPoint: inPoint, decimalComma: inComma} {
		c.tallies[n].counts[k]++
		if k != intKind && k != floatKind {
			c.tallies[n].odd.keepFirst(line, text)
		}
	}
}

func (c *column) kind(n notation) kind {
	t := &c.tallies[n]
	switch c.filled {
	case 0:
		return textKind
	case t.counts[intKind]:
		return intKind
	case t.numbers():
		return floatKind
	case t.counts[boolKind]:
		return boolKind
	case t.counts[jsonKind]:
		return jsonKind
	}
	return textKind
}

// proves reports whether the column has fractions that only n can read.
func (c *column) proves(n notation) bool {
	return c.kind(n) == floatKind && c.kind(decimalComma-n) == textKind
}

// doubt returns a cell of a column that is numbers in both notations, but not the same.
func (c *column) doubt() (sighting, bool) {
	return c.twofold, c.twofold.line != 0 && c.kind(decimalPoint) != textKind && c.kind(decimalComma) != textKind
}

// surprise says why a column that looks like numbers is text, or returns "".
func (c *column) surprise(n notation) string {
	t, other := &c.tallies[n], decimalComma-n
	switch {
	case c.asText || c.kind(n) != textKind:
		return ""
	case c.kind(other) != textKind:
		decimal, _ := other.marks()
		return fmt.Sprintf("%v; if that is a number, give --decimal %s", t.odd, decimal)
	case isDigits(t.odd.text) || isMarked(t.odd.text):
		return "" // These are text on purpose.
	case t.numbers() > 0 && 2*t.numbers() >= c.filled:
		return fmt.Sprintf("%v, which is not a number", t.odd)
	}
	return ""
}
