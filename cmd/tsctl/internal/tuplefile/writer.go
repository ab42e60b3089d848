package tuplefile

import (
	"bufio"
	"io"

	"tuplespace.example/tsd/tuplespace"
)

// A Writer writes tuples as UTF-8, one a line, so that a [Reader] gives back the
// same ones without being told the format.
type Writer struct {
	w       *bufio.Writer // keeps its first error, so only the last write is checked
	format  Format
	started bool
}

// NewWriter returns a Writer to w. It fails only for an unknown format.
func NewWriter(w io.Writer, format Format) (*Writer, error) {
	if err := format.check(); err != nil {
		return nil, err
	}
	return &Writer{w: bufio.NewWriterSize(w, bufferSize), format: format}, nil
}

// Write adds t. If t is invalid, nothing is written.
func (w *Writer) Write(t tuplespace.Tuple) error {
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
	case w.format == JSONArray && w.started:
		_, _ = w.w.WriteString("\n]\n")
	case w.format == JSONArray:
		_, _ = w.w.WriteString("[]\n")
	}
	return w.w.Flush()
}
