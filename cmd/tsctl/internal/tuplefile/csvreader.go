package tuplefile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"tuplespace.example/tsd/tuplespace"
)

// TableOptions settle what a table leaves ambiguous. The zero value detects it all.
type TableOptions struct {
	// NoHeader makes a row a tuple of its cells, and not of one map.
	NoHeader bool
	// Delimiter stands between the cells.
	Delimiter byte
	// FirstLine is that of the header, or without one that of the first row.
	FirstLine int
	// Decimal is the decimal mark: "." or ",".
	Decimal string
	// Text has the names or numbers of the columns that are text whatever they hold.
	Text []string
}

func (o *TableOptions) given() bool {
	return o.NoHeader || o.Delimiter != 0 || o.FirstLine != 0 || o.Decimal != "" || len(o.Text) > 0
}

// A table reads CSV. A column's type depends on all of its rows, so the file is
// surveyed to its end before the first tuple is made.
type table struct {
	options *Options
	layout
	header  row // without cells if there is none
	columns []column
	// named and used count the columns up to the last with a name, and with a value.
	named, used int
	notation    notation
	kinds       []kind
	rows        *rows
}

func (r *Reader) openTable() (*table, error) {
	l, err := r.findLayout()
	if err != nil {
		return nil, err
	}
	t := &table{options: &r.options, layout: l}
	t.rows, err = r.openRows(l, trialPass)
	if err != nil {
		return nil, err
	}
	if err := t.survey(); err != nil {
		return nil, err
	}
	if err := t.settleTypes(); err != nil {
		return nil, err
	}
	t.rows, err = r.openRows(l, finalPass)
	if err == nil && t.header.cells != nil {
		_, err = t.rows.next()
	}
	return t, err
}

func (t *table) survey() error {
	if !t.options.Table.NoHeader {
		if err := t.readHeader(); err != nil {
			return err
		}
	}
	strays := strayRows{header: t.header, Warn: t.options.Warn}
	for {
		r, err := t.rows.next()
		if errors.Is(err, io.EOF) {
			strays.finish()
			return nil
		}
		if err != nil {
			return err
		}
		if err := t.checkRow(r); err != nil {
			return err
		}
		strays.see(r)
		t.count(r)
	}
}

func (t *table) readHeader() (err error) {
	t.header, err = t.rows.next()
	if err != nil {
		return err
	}
	seen := map[string]bool{}
	for i, c := range t.header.cells {
		name := unmark(c.text)
		if c.isValue() && t.options.Table.FirstLine == 0 {
			return t.header.errorf("the header would have the value %.40q as a name; give --no-header if the table has none, "+
				"or --first-line %d if this is it", c.text, t.header.line)
		}
		if seen[name] {
			return t.header.errorf("two columns are named %.40q; rename one, or give --first-line or --no-header if this is not the header", name)
		}
		t.addColumn(name)
		if name != "" {
			seen[name], t.named = true, i+1
		}
	}
	return nil
}

func (t *table) addColumn(name string) {
	asText := slices.ContainsFunc(t.options.Table.Text, func(which string) bool { return isCalled(which, len(t.columns), name) })
	t.columns = append(t.columns, column{name: name, asText: asText})
}

func isCalled(which string, i int, name string) bool {
	return which == name && name != "" || which == strconv.Itoa(i+1)
}

// checkRow refuses a row that does not fit the header.
func (t *table) checkRow(r row) error {
	if t.header.cells == nil {
		return nil
	}
	const advice = "mend the row, or give --first-line or --delimiter if the header was misread"
	if len(r.cells) < t.named {
		return r.errorf("the row has only %d of the %d cells that the header on line %d has; %s", len(r.cells), t.named, t.header.line, advice)
	}
	for i, c := range r.cells {
		if c.filled() && (i >= t.named || t.columns[i].name == "") {
			return r.errorf("cell %d, %.40q, has no name in the header on line %d; name its column, %s", i+1, c.text, t.header.line, advice)
		}
	}
	return nil
}

func (t *table) count(r row) {
	for i, c := range r.cells {
		if i == len(t.columns) {
			t.addColumn("")
		}
		t.columns[i].add(r.line, c.text)
		if c.filled() || c.quoted {
			t.used = max(t.used, i+1)
		}
	}
}

func (t *table) settleTypes() (err error) {
	for _, which := range t.options.Table.Text {
		found := len(t.columns) == 0
		for i := range t.columns {
			found = found || isCalled(which, i, t.columns[i].name)
		}
		if !found {
			return &LineError{Line: max(t.header.line, 1), Err: fmt.Errorf("there is no column %.40q, which --text names", which)}
		}
	}
	t.notation, err = t.findNotation()
	if err != nil {
		return err
	}
	for i := range t.columns {
		c := &t.columns[i]
		t.kinds = append(t.kinds, c.kind(t.notation))
		why := c.surprise(t.notation)
		if why != "" {
			t.options.warn("column %s is text throughout, because %s", label(i, c.name), why)
		}
	}
	return nil
}

func label(i int, name string) string {
	if name == "" {
		return strconv.Itoa(i + 1)
	}
	return fmt.Sprintf("%.40q", name)
}

// findNotation returns the one for the whole table. A spreadsheet separates cells
// with semicolons where its decimal mark is a comma, so the delimiter is evidence too.
func (t *table) findNotation() (notation, error) {
	proven := func(n notation) bool {
		return slices.ContainsFunc(t.columns, func(c column) bool { return c.proves(n) })
	}
	switch t.options.Table.Decimal {
	case ",":
		return decimalComma, nil
	case ".":
		return decimalPoint, nil
	}
	points, commas := proven(decimalPoint), proven(decimalComma)
	if commas && !points && t.delimiter != ',' {
		return decimalComma, nil
	}
	for i := range t.columns {
		c, doubtful := t.columns[i].doubt()
		name := label(i, t.columns[i].name)
		switch {
		case !doubtful:
		case !points && (commas || t.delimiter == ';' || t.delimiter != ',' && strings.Contains(c.text, ",")):
			return 0, &LineError{Line: c.line, Err: fmt.Errorf("%.40q in column %s could have thousands or a fraction; "+
				"give --decimal . or --decimal , for the decimal mark, or --text for the column", c.text, name)}
		case t.delimiter == ';' || t.delimiter != ',' && !points:
			// The points elsewhere may be those of versions or dates.
			t.options.warn("%v in column %s, which is read with a decimal point; if that is wrong, give --decimal ,", c, name)
		}
	}
	return decimalPoint, nil
}

func (t *table) next() (tuplespace.Tuple, int, error) {
	r, err := t.rows.next()
	if err != nil {
		return nil, 0, err
	}
	if err := t.checkRow(r); err != nil {
		return nil, 0, err
	}
	fields := make(tuplespace.Tuple, min(len(r.cells), max(t.named, t.used)))
	for i := range fields {
		text := r.cells[i].text
		fields[i] = t.kinds[i].value(text, t.notation)
		if fields[i] == nil && text != "" {
			return nil, 0, r.errorf("the file changed while it was being read")
		}
	}
	if t.header.cells == nil {
		return fields, r.line, nil
	}
	entries := make(map[string]any, len(fields))
	for i, field := range fields {
		name := t.columns[i].name
		if name != "" {
			entries[name] = field
		}
	}
	return tuplespace.Tuple{entries}, r.line, nil
}
