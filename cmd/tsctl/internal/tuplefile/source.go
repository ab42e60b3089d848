package tuplefile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"
)

const (
	// maxRecord bounds the text of one tuple. The largest tuple that a Writer
	// can be given takes under half of it.
	maxRecord  = 16 << 20
	bufferSize = 64 << 10

	blanks = " \t"
	bom    = "\ufeff"
	end    = -1 // in place of a byte
)

// A position counts lines and characters from 1.
type position struct{ line, column int }

func (p *position) advance(text []byte) {
	i := bytes.LastIndexByte(text, '\n')
	if i >= 0 {
		p.line, p.column = p.line+bytes.Count(text, []byte("\n")), 1
		text = text[i+1:]
	}
	for _, c := range text {
		if utf8.RuneStart(c) {
			p.column++
		}
	}
}

// A record is the text of one tuple, and where it starts.
type record struct {
	position
	text []byte
}

func (r record) errorAt(offset int, err error) error {
	r.advance(r.text[:offset])
	return &LineError{r.line, r.column, err}
}

// A source gives a file's text, with every kind of line end as \n.
type source struct {
	position // of the next byte
	decoder  *decoder
	buf      []byte
	ahead    []byte // read, but not yet taken
	afterCR  bool
	err      error // what follows ahead
	ended    bool  // a caller has reached err
}

func newSource(d *decoder) *source {
	return &source{position: position{1, 1}, decoder: d, buf: make([]byte, bufferSize)}
}

// failure returns the error that ended the text early, if one did.
func (s *source) failure() error {
	if !s.ended || errors.Is(s.err, io.EOF) {
		return nil
	}
	return fmt.Errorf("reading line %d: %w", s.line, s.err)
}

// peek returns the next byte, or end. It never waits for the byte after that,
// so a line from a pipe is read as soon as it is whole.
func (s *source) peek() int {
	for len(s.ahead) == 0 {
		s.ended = s.err != nil
		if s.ended {
			return end
		}
		var n int
		n, s.err = s.decoder.Read(s.buf)
		s.ahead = s.unifyLineEnds(s.buf[:n])
	}
	return int(s.ahead[0])
}

// unifyLineEnds rewrites b in place.
func (s *source) unifyLineEnds(b []byte) []byte {
	if !s.afterCR && bytes.IndexByte(b, '\r') < 0 {
		return b
	}
	out := b[:0]
	for _, c := range b {
		switch {
		case c == '\r':
			out = append(out, '\n')
		case c != '\n' || !s.afterCR:
			out = append(out, c)
		}
		s.afterCR = c == '\r'
	}
	return out
}

// take consumes n bytes of ahead, which last until the next peek.
func (s *source) take(n int) []byte {
	text := s.ahead[:n]
	s.ahead = s.ahead[n:]
	s.advance(text)
	return text
}

// unread puts back the last line, or the part of it that was read.
func (s *source) unread(line record, whole bool) {
	if whole && s.peek() != end {
		line.text = append(line.text, '\n')
	}
	s.position, s.ahead = line.position, append(line.text, s.ahead...)
}

// skipSpace returns the next byte that is not white space, without consuming it.
func (s *source) skipSpace() int {
	for {
		c := s.peek()
		if c != ' ' && c != '\t' && c != '\n' {
			return c
		}
		s.take(1)
	}
}

// accept consumes c if it comes next, after any white space.
func (s *source) accept(c byte) bool {
	return s.skipSpace() == int(c) && s.take(1)[0] == c
}

// readUntil reads through the byte for which last is true, or to the end. If
// that is too far, it returns what it has read, with an error.
func (s *source) readUntil(last func(byte) bool) (record, error) {
	rec := record{position: s.position}
	for found := false; !found && s.peek() != end; {
		if len(rec.text) == maxRecord {
			return rec, &LineError{Line: rec.line, Err: fmt.Errorf("the text of one tuple takes more than %d MiB", maxRecord>>20)}
		}
		n := min(len(s.ahead), maxRecord-len(rec.text))
		i := slices.IndexFunc(s.ahead[:n], last)
		if i >= 0 {
			n, found = i+1, true
		}
		rec.text = append(rec.text, s.take(n)...)
	}
	return rec, nil
}

// nextLine returns the next line that is not blank. Any line may start with a
// byte-order mark, as happens when files are joined.
func (s *source) nextLine() (record, error) {
	for s.peek() != end {
		rec, err := s.readUntil(func(c byte) bool { return c == '\n' })
		rec.text = bytes.TrimLeft(bytes.TrimSuffix(rec.text, []byte("\n")), bom)
		if err != nil || len(bytes.TrimLeft(rec.text, blanks)) > 0 {
			return rec, err
		}
	}
	return record{}, io.EOF
}
