package tuplefile

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"tuplespace.example/tsd/tuplespace"
)

// Options say how to read a file. The zero value detects all that it can.
type Options struct {
	Format Format
	// Encoding names the character set, such as windows-1252. Without it the
	// file must be Unicode. A byte-order mark outranks it.
	Encoding string
	// Lines makes a string field of each line, whatever the Format.
	Lines bool
	// Tag, unless empty, is put before the fields of every tuple.
	Tag string
}

// A LineError reports a place in a file that does not hold a tuple.
type LineError struct {
	Line   int // counted from 1
	Column int // in characters, counted from 1; 0 if the whole tuple is at fault
	Err    error
}

// Error gives the place and the cause, and is safe to print.
func (e *LineError) Error() string {
	if e.Column == 0 {
		return fmt.Sprintf("line %d: %v", e.Line, e.Err)
	}
	return fmt.Sprintf("line %d, column %d: %v", e.Line, e.Column, e.Err)
}

// Unwrap returns the cause, and [tuplespace.ErrInvalid].
func (e *LineError) Unwrap() []error { return []error{e.Err, tuplespace.ErrInvalid} }

// A Reader reads the tuples of a file in order, and skips blank lines.
type Reader struct {
	options Options
	src     *source
	next    func() (record, error) // nil until the format is known
	line    int
	err     error
}

// NewReader returns a Reader of r. It reads nothing yet, and fails only for an
// unknown format or encoding.
func NewReader(r io.Reader, options Options) (*Reader, error) {
	if err := options.Format.check(); err != nil {
		return nil, err
	}
	text, err := newDecoder(r, options.Encoding)
	if err != nil {
		return nil, err
	}
	return &Reader{options: options, src: newSource(text)}, nil
}

// Check reads all of r and returns the number of tuples before the first error.
// Checking a file first lets a caller import all of it or nothing.
func Check(r io.Reader, options Options) (tuples int, err error) {
	reader, err := NewReader(r, options)
	if err != nil {
		return 0, err
	}
	for ; ; tuples++ {
		if _, err := reader.Read(); errors.Is(err, io.EOF) {
			return tuples, nil
		} else if err != nil {
			return tuples, err
		}
	}
}

// Read returns the next tuple, which is within the limits, or io.EOF after the
// last. Bad content is a [*LineError]. After an error it returns only that.
func (r *Reader) Read() (t tuplespace.Tuple, _ error) {
	if r.err == nil {
		t, r.err = r.read()
	}
	return t, r.err
}

// Line returns the line on which the last tuple that Read returned starts.
func (r *Reader) Line() int { return r.line }

func (r *Reader) read() (tuplespace.Tuple, error) {
	if r.next == nil {
		r.next = r.splitter()
	}
	rec, err := r.next()
	if failure := r.src.failure(); failure != nil {
		return nil, failure // rec may be cut off
	}
	if err != nil {
		return nil, err
	}
	if offset, err := r.src.decoder.check(rec.text); err != nil {
		return nil, rec.errorAt(offset, err)
	}
	t, err := r.tuple(rec)
	if err == nil {
		r.line = rec.line
	}
	return t, err
}

func (r *Reader) tuple(rec record) (t tuplespace.Tuple, err error) {
	if r.options.Lines {
		t = tuplespace.Tuple{string(rec.text)}
	} else if t, err = parse(rec); err != nil || r.options.Tag == "" {
		return t, err
	}
	if r.options.Tag != "" {
		t = append(tuplespace.Tuple{r.options.Tag}, t...)
	}
	if _, err := t.MarshalBinary(); err != nil {
		return nil, &LineError{Line: rec.line, Err: err}
	}
	return t, nil
}

// parse reads a tuple in whichever form rec has, so files can be joined with cat.
func parse(rec record) (tuplespace.Tuple, error) {
	text := string(bytes.TrimLeft(rec.text, blanks))
	start := len(rec.text) - len(text)
	object := text[0] == '{'
	if object {
		if n := valueSize(rec.text); len(bytes.TrimLeft(rec.text[n:], blanks)) > 0 {
			return nil, rec.errorAt(n, errors.New("expected the end of the line after an object"))
		}
		text, start = "["+text+"]", start-1
	} else if !strings.ContainsAny(text[:1], "([") {
		return nil, rec.errorAt(start, fmt.Errorf(`expected "(", "[" or "{", found %.24q; to import each line as a string, use --lines`, text))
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
