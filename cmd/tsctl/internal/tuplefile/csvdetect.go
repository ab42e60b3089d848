package tuplefile

import (
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// isTable reports whether the file is to be read as CSV. A file of tuples never
// is, whatever its name, because import has always read those under any name.
func (r *Reader) isTable() (bool, error) {
	if !r.options.Detects() {
		return !r.options.Lines && (r.options.Format == CSV || r.options.Table.given()), nil
	}
	text, err := r.decode(trialPass)
	if err != nil {
		return false, err
	}
	src := newSource(text)
	first := src.skipSpace()
	named := isTabbed(r.options.Name) || strings.EqualFold(filepath.Ext(r.options.Name), ".csv")
	switch {
	case first == end:
		return false, nil
	case first != '(' && !opensValue(byte(first)) && !strings.HasPrefix(string(src.ahead), bom):
		if named {
			return true, nil
		}
		return r.startsLikeTable()
	case !named || surelyTuple.Match(src.ahead):
		return false, nil
	}
	// A header may start with a bracket too, as in [id],[name].
	records, err := r.openRecords(trialPass)
	if err != nil {
		return false, err
	}
	_, _, err = records.next()
	_, notTuple := errors.AsType[*LineError](err)
	return notTuple, nil
}

var (
	surelyTuple = regexp.MustCompile(`^[(\[{][(\[{\s]*["\d]`)
	columnName  = regexp.MustCompile(`^[\pL_][\pL\pN_ -]{0,39}$`)
)

// startsLikeTable reports whether a file that nothing else marks as a table has
// several plain names above a row of as many cells. It asks for that much because
// lines of prose, or of file names, must not lose their first as a header.
func (r *Reader) startsLikeTable() (bool, error) {
	for _, delimiter := range []byte(delimiters) {
		l := layout{delimiter: delimiter}
		// One row is read first, so that a stream of anything else is refused at once.
		sample, err := r.sample(l, 1)
		if err != nil {
			return false, err
		}
		if len(sample) == 0 || len(sample[0].cells) < 2 || slices.ContainsFunc(sample[0].cells, func(c cell) bool { return !columnName.MatchString(c.text) }) {
			continue
		}
		sample, err = r.sample(l, 2)
		if len(sample) < 2 || len(sample[1].cells) != len(sample[0].cells) {
			return false, err
		}
		r.options.warn("the input looks like a table, so line %d is taken as its header; give --format csv or --lines to say what it is", sample[0].line)
		return true, nil
	}
	return false, nil
}
