package tuplefile

import (
	"regexp"
	"slices"
	"strings"
)

// strayRows warns of rows that fit the table, and yet may not be data. Nothing
// proves that, so they are imported like any other.
type strayRows struct {
	Warn
	header   row // without cells if there is none
	previous row
	warned   bool // once is enough for what see finds
}

// see takes the next row under the header.
func (s *strayRows) see(r row) {
	previous := s.previous
	s.previous = r
	switch {
	case s.warned:
	case s.header.cells == nil && previous.cells != nil && len(r.cells) != len(previous.cells):
		s.warned = true
		s.warn("the tuples differ in length: line %d has %d cells, and line %d has %d; to skip a title, give --first-line",
			previous.line, len(previous.cells), r.line, len(r.cells))
	case slices.EqualFunc(r.cells, s.header.cells, sameText):
		s.warned = true
		s.warn("line %d repeats the header, as when files are joined, and becomes a tuple like any other", r.line)
	}
}

// sameText overlooks the byte-order mark that each of several joined files starts with.
func sameText(a, b cell) bool { return strings.Trim(a.text, bom+`"`) == b.text }

// totals matches the label of a row that sums up the others.
var totals = regexp.MustCompile(`(?i)^((grand |sub)?totals?|sum|summe|gesamt):?$`)

// finish looks at the last row.
func (s *strayRows) finish() {
	last := s.previous
	i := slices.IndexFunc(last.cells, cell.filled)
	switch {
	case i >= 0 && totals.MatchString(last.cells[i].text):
		s.warn("line %d looks like a row of totals, and becomes a tuple like any other", last.line)
	case last.afterGap && last.countFilled() == 1 && s.header.countFilled() > 1:
		s.warn("line %d looks like a note under the table, and becomes a tuple like any other", last.line)
	}
}
