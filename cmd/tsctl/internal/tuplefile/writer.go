package tuplefile

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"tuplespace.example/tsd/tuplespace"
)

// WriteOptions say how to write a file.
type WriteOptions struct {
	Format Format
	// Tag, unless empty, is the first field of every tuple, and is left out.
	Tag string
	// NoHeader writes a table with a field a cell, even if each tuple is one map.
	NoHeader bool
	// BOM starts a table with a byte-order mark, without which Excel does not read UTF-8.
	BOM bool
	// Terminal escapes the invisible characters in a table. The other formats always do.
	Terminal bool
	Warn
}

// A Writer writes tuples as UTF-8, one a line, so that a [Reader] gives back the
// same ones. Where a table cannot say them, it warns.
type Writer struct {
	w       *bufio.Writer // keeps its first error, so only the last write is checked
	format  Format
	tag     string
	table   *tableWriter // for CSV
	started bool
}

// NewWriter returns a Writer to w. It fails only for bad options.
func NewWriter(w io.Writer, options WriteOptions) (*Writer, error) {
	if err := options.Format.check(); err != nil {
		return nil, err
	}
	writer := &Writer{w: bufio.NewWriterSize(w, bufferSize), format: options.Format, tag: options.Tag}
	if options.Format == CSV {
		writer.table = newTableWriter(&options)
	} else if options.NoHeader || options.BOM {
		return nil, errors.New("--no-header and --bom are only for --format csv")
	}
	return writer, nil
}

// Write adds t. If t is invalid, nothing is written.
func (w *Writer) Write(t tuplespace.Tuple) error {
	if w.tag != "" {
		if len(t) < 2 || t[0] != w.tag {
			return fmt.Errorf("%w: %.80v is not the tag %.40q and further fields; give a template that starts with the tag", tuplespace.ErrInvalid, t, w.tag)
		}
		t = t[1:]
	}
	if w.table != nil {
		return w.table.add(t)
	}
	line, err := w.encode(t)
	if err != nil {
		return err
	}
	before, after := "", "\n"
	switch {
	case w.format == JSONArray && w.started:
		before, after = ",\n", ""
	case w.format == JSONArray:
		before, after = "[\n", ""
	case w.format != Text && !w.started && opensValue(line[1]):
		before, line = linesMark, line[1:]
	}
	w.started = true
	_, _ = w.w.WriteString(before)
	_, _ = w.w.Write(line)
	_, err = w.w.WriteString(after)
	return err
}

func (w *Writer) encode(t tuplespace.Tuple) ([]byte, error) {
	if w.format != Text {
		return t.MarshalJSON()
	}
	if _, err := t.MarshalBinary(); err != nil {
		return nil, err
	}
	return []byte(t.String()), nil
}

// Close ends the file and flushes it. It does not close the underlying writer.
func (w *Writer) Close() error {
	switch {
	case w.table != nil:
		if err := w.table.close(w.w); err != nil {
			return err
		}
	case w.format == JSONArray && w.started:
		_, _ = w.w.WriteString("\n]\n")
	case w.format == JSONArray:
		_, _ = w.w.WriteString("[]\n")
	}
	return w.w.Flush()
}
