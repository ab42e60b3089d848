package tuplefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxColumns is as many as a spreadsheet has.
const maxColumns = 1 << 14

// A cell is one value of a table, as text.
type cell struct {
	text   string
	quoted bool
}

func (c cell) filled() bool { return c.text != "" }

// A row is a line of a table, or several if a quoted cell has line ends.
type row struct {
	line  int
	cells []cell
	// afterGap is set if an empty row comes just before this one.
	afterGap bool
}

// empty reports whether the row says nothing. A lone "" is how CSV spells a row
// of one empty string, so that does say something.
func (r row) empty() bool {
	return !slices.ContainsFunc(r.cells, cell.filled) && (len(r.cells) > 1 || !r.cells[0].quoted)
}

func (r row) countFilled() (n int) {
	for _, c := range r.cells {
		if c.filled() {
			n++
		}
	}
	return n
}

func (r row) errorf(format string, args ...any) error {
	return &LineError{Line: r.line, Err: fmt.Errorf(format, args...)}
}

// rows cuts a table's text into rows. encoding/csv will not do, since it neither
// bounds a row, nor takes a lone CR as a line end, nor says which cells were quoted.
type rows struct {
	decoder   *decoder
	text      *bufio.Reader
	delimiter byte
	line      int    // of the next byte
	lineEnd   string // of the latest row that had one
	size      int    // of the current row so far
	buf       []byte
	err       error
}

func newRows(d *decoder, delimiter byte) *rows {
	return &rows{decoder: d, text: bufio.NewReaderSize(d, bufferSize), delimiter: delimiter, line: 1}
}

// peek returns the next byte, or end.
func (s *rows) peek() int {
	if s.err != nil {
		return end
	}
	b, err := s.text.Peek(1)
	if err != nil {
		s.err = err
		return end
	}
	return int(b[0])
}

// take consumes the byte that peek has returned.
func (s *rows) take() byte {
	c, _ := s.text.ReadByte() // It is in the buffer.
	s.size++
	if s.size > maxRecord {
		s.err = errRowTooLong
	}
	if c == '\n' || c == '\r' && s.peek() != '\n' {
		s.line++
	}
	return c
}

var errRowTooLong = fmt.Errorf("a row takes more than %d MiB; it may lack a closing quote", maxRecord>>20)

// skipTo consumes the lines before line, whatever they hold.
func (s *rows) skipTo(line int) {
	for s.line < line && s.peek() != end {
		s.size = 0
		s.take()
	}
}

// next returns the next row that is not empty, or io.EOF.
func (s *rows) next() (row, error) {
	for gap := false; s.peek() != end; gap = true {
		r, err := s.row()
		switch {
		case errors.Is(s.err, errRowTooLong):
			return r, &LineError{Line: r.line, Err: s.err}
		case s.err != nil && !errors.Is(s.err, io.EOF):
			return r, fmt.Errorf("reading line %d: %w", s.line, s.err)
		case err != nil || !r.empty():
			r.afterGap = gap
			return r, err
		}
	}
	return row{}, s.err
}

func (s *rows) row() (row, error) {
	r := row{line: s.line}
	s.size = 0
	for {
		if len(r.cells) == maxColumns {
			return r, r.errorf("the row has more than %d cells", maxColumns)
		}
		if err := s.cell(&r); err != nil {
			return r, err
		}
		if s.peek() != int(s.delimiter) {
			break
		}
		s.take()
	}
	s.endLine()
	// A file whose line ends were converted has them converted inside its cells too.
	if s.line > r.line && strings.HasPrefix(s.lineEnd, "\r") {
		for i := range r.cells {
			r.cells[i].text = strings.ReplaceAll(r.cells[i].text, s.lineEnd, "\n")
		}
	}
	return r, nil
}

func (s *rows) endLine() {
	switch {
	case s.peek() == end:
	case s.take() == '\n':
		s.lineEnd = "\n"
	case s.peek() == '\n':
		s.take()
		s.lineEnd = "\r\n"
	default:
		s.lineEnd = "\r"
	}
}

func (s *rows) atCellEnd() bool {
	c := s.peek()
	return c == end || c == int(s.delimiter) || c == '\n' || c == '\r'
}

func (s *rows) skipBlanks() {
	for !s.atCellEnd() && (s.peek() == ' ' || s.peek() == '\t') {
		s.take()
	}
}

// cell appends the next cell to r. Blanks around a cell count only inside its quotes.
func (s *rows) cell(r *row) error {
	s.skipBlanks()
	line, quoted := s.line, s.peek() == '"'
	s.buf = s.buf[:0]
	if quoted {
		if err := s.readQuoted(); err != nil {
			return &LineError{Line: line, Err: fmt.Errorf("cell %d %w", len(r.cells)+1, err)}
		}
	} else {
		for !s.atCellEnd() {
			s.buf = append(s.buf, s.take())
		}
		s.buf = bytes.TrimRight(s.buf, blanks)
	}
	if _, err := s.decoder.check(s.buf); err != nil {
		return &LineError{Line: line, Err: err}
	}
	r.cells = append(r.cells, cell{string(s.buf), quoted})
	return nil
}

func (s *rows) readQuoted() error {
	s.take()
	for s.peek() != end {
		c := s.take()
		if c != '"' {
			s.buf = append(s.buf, c)
			continue
		}
		if s.peek() == '"' {
			s.buf = append(s.buf, s.take())
			continue
		}
		s.skipBlanks()
		if !s.atCellEnd() {
			return errors.New(`goes on after its closing quote; inside quotes, write a quote as ""`)
		}
		return nil
	}
	return errors.New("has no closing quote; the file may be cut off")
}
