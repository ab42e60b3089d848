package tuplefile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"tuplespace.example/tsd/tuplespace"
)

// records reads the formats in which each tuple's text can be parsed by itself.
type records struct {
	src     *source
	split   func() (record, error)
	asLines bool
}

func (r *Reader) openRecords(which pass) (*records, error) {
	text, err := r.decode(which)
	if err != nil {
		return nil, err
	}
	src := newSource(text)
	return &records{src: src, split: splitter(src, &r.options), asLines: r.options.Lines}, nil
}

func (r *records) next() (tuplespace.Tuple, int, error) {
	rec, err := r.split()
	// A failed read comes first, since it may have cut the record off.
	if err := cmp.Or(r.src.failure(), err); err != nil {
		return nil, 0, err
	}
	offset, err := r.src.decoder.check(rec.text)
	if err != nil {
		return nil, 0, rec.errorAt(offset, err)
	}
	if r.asLines {
		return tuplespace.Tuple{string(rec.text)}, rec.line, nil
	}
	t, err := parse(rec)
	return t, rec.line, err
}

// parse reads a tuple in whichever form rec has, so files can be joined with cat.
func parse(rec record) (tuplespace.Tuple, error) {
	text := string(bytes.TrimLeft(rec.text, blanks))
	start := len(rec.text) - len(text)
	object := text[0] == '{'
	if object {
		n := valueSize(rec.text)
		if len(bytes.TrimLeft(rec.text[n:], blanks)) > 0 {
			return nil, rec.errorAt(n, errors.New("expected the end of the line after an object"))
		}
		text, start = "["+text+"]", start-1
	} else if !strings.ContainsAny(text[:1], "([") {
		return nil, rec.errorAt(start, fmt.Errorf(`expected "(", "[" or "{", found %.24q; to import each line as a string, use --lines, and for a table, --format csv`, text))
	}
	t, err := tuplespace.Parse(text)
	if syntax, ok := errors.AsType[*tuplespace.SyntaxError](err); ok {
		offset, found := start+syntax.Offset, syntax.Found
		if offset >= len(rec.text) {
			offset, found = len(rec.text), "the end"
		}
		return nil, rec.errorAt(offset, fmt.Errorf("expected %s, found %s", syntax.Expected, found))
	}
	if err != nil {
		// The parser's own place counts from the tuple, not from the file.
		return nil, &LineError{Line: rec.line, Err: cmp.Or(errors.Unwrap(err), err)}
	}
	return t, nil
}
