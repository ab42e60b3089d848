package tuplefile

import (
	"errors"
	"fmt"
	"io"

	"tuplespace.example/tsd/tuplespace"
)

// Options say how to read a file. The zero value detects all that it can.
type Options struct {
	Format Format
	// Name is the file's, if it has one. Its extension hints at a table.
	Name string
	// Encoding names the character set, such as windows-1252. Without it the
	// file must be Unicode. A byte-order mark outranks it.
	Encoding string
	// Lines makes a string field of each line, whatever the Format.
	Lines bool
	// Tag, unless empty, is put before the fields of every tuple.
	Tag string
	// Null makes a field of each name that a zero byte ends: a string if it is
	// UTF-8, and otherwise bytes. Each name counts as a line.
	Null bool
	// Table implies the format CSV, unless it is zero.
	Table TableOptions
	Warn
}

// Detects reports whether the options leave the format open.
func (o *Options) Detects() bool { return o.Format == Auto && !o.Lines && !o.Null && !o.Table.given() }

func (o *Options) check() error {
	switch {
	case o.Null && (o.Format != Auto || o.Encoding != "" || o.Table.given()):
		return errors.New("--null takes names as they are, so it cannot go with --format, --encoding or the flags for tables")
	case o.Table.given() && (o.Lines || o.Format != Auto && o.Format != CSV):
		return errors.New("--no-header, --delimiter, --first-line, --decimal and --text are only for --format csv")
	case o.Table.Decimal != "" && o.Table.Decimal != "." && o.Table.Decimal != ",":
		return fmt.Errorf("--decimal is %.20q; give a point or a comma", o.Table.Decimal)
	}
	if _, err := lookUpCharset(o.Encoding); err != nil {
		return err
	}
	return o.Format.check()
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
	input   *replay
	parser  parser // nil until the format is known
	line    int
	err     error
}

// A parser reads one format.
type parser interface {
	// next returns a tuple and the line on which it starts, or io.EOF.
	next() (tuplespace.Tuple, int, error)
}

// NewReader returns a Reader of r. It reads nothing yet, and fails only for bad
// options. A table is read several times, so unless r can seek, one is copied to
// a temporary file.
func NewReader(r io.Reader, options Options) (*Reader, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	return &Reader{options: options, input: newReplay(r)}, nil
}

// Check reads all of r and returns the number of tuples before the first error.
// Checking a file first lets a caller import all of it or nothing.
func Check(r io.Reader, options Options) (tuples int, err error) {
	reader, err := NewReader(r, options)
	if err != nil {
		return 0, err
	}
	for ; ; tuples++ {
		_, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return tuples, nil
		}
		if err != nil {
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
	if r.err != nil {
		r.input.kept.close()
	}
	return t, r.err
}

// Line returns the line on which the last tuple that Read returned starts.
func (r *Reader) Line() int { return r.line }

func (r *Reader) read() (_ tuplespace.Tuple, err error) {
	if r.parser == nil {
		r.parser, err = r.open()
		if err != nil {
			return nil, err
		}
	}
	t, line, err := r.parser.next()
	if err != nil {
		return nil, err
	}
	if r.options.Tag != "" {
		t = append(tuplespace.Tuple{r.options.Tag}, t...)
	}
	if _, err := t.MarshalBinary(); err != nil {
		return nil, &LineError{Line: line, Err: err}
	}
	r.line = line
	return t, nil
}

func (r *Reader) open() (parser, error) {
	if r.options.Null {
		raw, err := r.input.rewind(finalPass)
		return newNames(raw, &r.options), err
	}
	isTable, err := r.isTable()
	if err != nil {
		return nil, err
	}
	if isTable {
		return r.openTable()
	}
	return r.openRecords(finalPass)
}

// decode returns the file's text from its start.
func (r *Reader) decode(which pass) (*decoder, error) {
	raw, err := r.input.rewind(which)
	if err != nil {
		return nil, err
	}
	return newDecoder(raw, r.options.Encoding)
}
