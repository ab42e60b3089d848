package tuplefile

import (
	"errors"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	// The layout is told from the first sampleRows rows, or those in about sampleBytes.
	sampleRows  = 100
	sampleBytes = 1 << 20
	// maxTitleRows is the most rows above a header that are taken for a title.
	maxTitleRows = 10
	// delimiters are those that are detected.
	delimiters = "\t,;|"
)

// A layout says how a file is cut into cells, and where its table starts.
type layout struct {
	delimiter byte
	firstLine int
}

// openRows reads the file from the start of its table.
func (r *Reader) openRows(l layout, which pass) (*rows, error) {
	text, err := r.decode(which)
	if err != nil {
		return nil, err
	}
	rows := newRows(text, l.delimiter)
	rows.skipTo(l.firstLine)
	return rows, nil
}

// sample returns the first rows. It stops quietly at a bad one, which may only
// mean that the delimiter is another.
func (r *Reader) sample(l layout, limit int) (sample []row, _ error) {
	rows, err := r.openRows(l, trialPass)
	for size := 0; err == nil && len(sample) < limit && size < sampleBytes; size += rows.size {
		var next row
		next, err = rows.next()
		if err == nil {
			sample = append(sample, next)
		}
	}
	_, bad := errors.AsType[*LineError](err)
	if bad || errors.Is(err, io.EOF) {
		return sample, nil
	}
	return sample, err
}

// findLayout detects what the options leave open.
func (r *Reader) findLayout() (layout, error) {
	l := layout{r.options.Table.Delimiter, r.options.Table.FirstLine}
	if err := r.heedSepLine(&l); err != nil {
		return l, err
	}
	if l.delimiter == 0 {
		var err error
		l.delimiter, err = r.findDelimiter(l.firstLine)
		if err != nil {
			return l, err
		}
	}
	if r.options.Table.FirstLine > 0 || r.options.Table.NoHeader {
		return l, nil
	}
	sample, err := r.sample(l, sampleRows)
	n := titleRows(sample)
	if n > 0 {
		l.firstLine = sample[n].line
		r.options.warn("line %d is taken as the header, and what is above it as a title; if that is wrong, give --first-line or --delimiter", l.firstLine)
	} else if other, ok := otherHeader(sample); ok {
		r.options.warn("line %d is taken as the header; if it starts a title, give --first-line %d", sample[0].line, other.line)
	}
	return l, err
}

// heedSepLine reads a first line such as sep=; which tells Excel the delimiter.
func (r *Reader) heedSepLine(l *layout) error {
	first, err := r.sample(layout{delimiter: '\t'}, 1)
	if len(first) == 0 || first[0].line != 1 || first[0].cells[0].quoted {
		return err
	}
	named, ok := strings.CutPrefix(first[0].cells[0].text, "sep=")
	if !ok || len(named) > 1 {
		return nil
	}
	l.firstLine = max(l.firstLine, 2)
	if l.delimiter == 0 && named != "" {
		l.delimiter = named[0]
	}
	return nil
}

// findDelimiter returns the one that cuts the most rows into the same number of cells.
func (r *Reader) findDelimiter(firstLine int) (byte, error) {
	best, most := byte(','), 0
	if isTabbed(r.options.Name) {
		best = '\t'
	}
	var tie error
	for _, delimiter := range []byte(delimiters) {
		sample, err := r.sample(layout{delimiter, firstLine}, sampleRows)
		if err != nil {
			return 0, err
		}
		n := regularRows(sample)
		switch {
		case n > most:
			best, most, tie = delimiter, n, nil
		case n == most && n > 0 && best != '\t': // A tab is seldom part of a cell.
			tie = sample[0].errorf("both %q and %q could separate the cells; say which with --delimiter", best, delimiter)
		}
		if most > 0 && isTabbed(r.options.Name) && best == '\t' {
			break
		}
	}
	return best, tie
}

func isTabbed(name string) bool { return strings.EqualFold(filepath.Ext(name), ".tsv") }

// regularRows counts the rows that have the commonest number of cells above one.
// It is zero if the rows look like one column in which the delimiter is only text.
func regularRows(sample []row) int {
	widths := map[int]int{}
	most := 0
	for _, r := range sample {
		width := len(r.cells)
		if slices.ContainsFunc(r.cells, cutsQuotes) {
			break // What follows may be the inside of that cell.
		}
		widths[width]++
		if width > 1 {
			most = max(most, widths[width])
		}
	}
	if most == 0 || len(sample[0].cells) > 1 || most >= widths[1] {
		return most
	}
	if most > 1 && widths[1] <= maxTitleRows && len(sample[len(sample)-1].cells) > 1 {
		return most // A short table stands under a long title.
	}
	return 0
}

// cutsQuotes reports whether a cell has the start of one that is quoted after
// another delimiter, which shows that the row was cut at the wrong one.
func cutsQuotes(c cell) bool { return !c.quoted && quoteAfterDelimiter.MatchString(c.text) }

var quoteAfterDelimiter = regexp.MustCompile(`[` + delimiters + `] *"`)

// titleRows counts the rows above the header. A title has one cell a row, or is
// narrower than the header and has an empty row under it.
func titleRows(sample []row) int {
	widest := usualWidth(sample)
	for n, header := range sample[:min(len(sample), maxTitleRows+1)] {
		if header.countFilled() < max(widest, 2) {
			continue
		}
		start := slices.IndexFunc(header.cells, cell.filled)
		for i, above := range sample[:n] {
			setOff := slices.ContainsFunc(sample[i+1:n+1], func(r row) bool { return r.afterGap })
			alone := above.countFilled() == 1 && (widest > 2 || slices.IndexFunc(above.cells, cell.filled) <= start)
			if !alone && (!setOff || 2*above.countFilled() > widest+1) {
				return 0
			}
		}
		return n
	}
	return 0
}

// otherHeader returns a later row that could be the header. Above a table of one or
// two columns a title is as wide as the rows, so only an empty row or a # sets it off.
func otherHeader(sample []row) (row, bool) {
	if len(sample) == 0 || sample[0].countFilled() > 2 {
		return row{}, false
	}
	isComment := func(r row) bool { return strings.HasPrefix(r.cells[0].text, "#") && r.countFilled() == 1 }
	// In a table of one column, some programs write an empty row as "".
	afterGap := func(n int) bool { return sample[n].afterGap || sample[n-1].countFilled() == 0 }
	for n := 1; n <= maxTitleRows && n+1 < len(sample); n++ {
		r := sample[n]
		if afterGap(n) || isComment(sample[n-1]) && !isComment(r) {
			return r, !afterGap(n+1) && r.countFilled() >= sample[0].countFilled() && !slices.ContainsFunc(r.cells, cell.isValue)
		}
	}
	return row{}, false
}

// usualWidth returns the most filled cells in any row of the commonest length, so
// that one row with too many does not count.
func usualWidth(sample []row) int {
	rowsOf, filledOf := map[int]int{}, map[int]int{}
	usual := 0
	for _, r := range sample {
		n := len(r.cells)
		rowsOf[n]++
		filledOf[n] = max(filledOf[n], r.countFilled())
		if n > 1 && rowsOf[n] >= rowsOf[usual] {
			usual = n
		}
	}
	return filledOf[usual]
}

// ParseDelimiter reads the value of --delimiter.
func ParseDelimiter(text string) (byte, error) {
	switch {
	case text == "tab" || text == `\t`:
		return '\t', nil
	case len(text) != 1 || text[0] >= 0x80 || strings.ContainsAny(text, "\"\r\n"):
		return 0, errors.New("it must be one ASCII character, such as ';', or the word tab")
	}
	return text[0], nil
}
