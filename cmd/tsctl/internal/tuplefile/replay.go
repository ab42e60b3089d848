package tuplefile

import (
	"bytes"
	"fmt"
	"io"
	"os"
)

// spoolMemory is how much of a spool stays in memory.
const spoolMemory = 4 << 20

// A spool keeps bytes to be read again: the first in memory, and the rest in a
// temporary file.
type spool struct {
	head   []byte
	file   *os.File
	inFile int64
}

func (s *spool) Write(p []byte) (int, error) {
	if s.file == nil && len(s.head)+len(p) <= spoolMemory {
		s.head = append(s.head, p...)
		return len(p), nil
	}
	if s.file == nil {
		f, err := os.CreateTemp("", "tsctl-*")
		if err != nil {
			return 0, spoolError(err)
		}
		s.file = f
		// Without a name the file goes away even if the process is killed. Windows
		// refuses this, so close tries again.
		_ = os.Remove(f.Name())
	}
	n, err := s.file.Write(p)
	s.inFile += int64(n)
	if err != nil {
		return n, spoolError(err)
	}
	return n, nil
}

func spoolError(err error) error {
	return fmt.Errorf("cannot keep a temporary copy of the table (TMPDIR says where): %w", err)
}

// reader returns what has been written so far.
func (s *spool) reader() io.Reader {
	if s.file == nil {
		return bytes.NewReader(s.head)
	}
	return io.MultiReader(bytes.NewReader(s.head), io.NewSectionReader(s.file, 0, s.inFile))
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close() // Nothing in it is needed any more.
		_ = os.Remove(s.file.Name())
	}
	*s = spool{}
}

// A replay reads its input from the start as often as it is asked to. It seeks
// where it can, and otherwise keeps what it has read.
type replay struct {
	input  io.Reader
	seeker io.Seeker // nil for a stream
	start  int64
	kept   spool
	err    error // what ended the stream; a terminal would wait again after its end
}

func newReplay(input io.Reader) *replay {
	p := &replay{input: input}
	if seeker, ok := input.(io.Seeker); ok {
		start, err := seeker.Seek(0, io.SeekCurrent)
		if err == nil {
			p.seeker, p.start = seeker, start
		}
	}
	return p
}

// A pass says whether the input will be read again afterwards.
type pass bool

const (
	trialPass pass = false
	finalPass pass = true
)

// rewind returns the input from its start. Readers that it returned before must
// no longer be used.
func (p *replay) rewind(which pass) (io.Reader, error) {
	switch {
	case p.seeker != nil:
		_, err := p.seeker.Seek(p.start, io.SeekStart)
		return p.input, err
	case which == finalPass:
		return io.MultiReader(p.kept.reader(), unseen{p, io.Discard}), nil
	}
	return io.MultiReader(p.kept.reader(), unseen{p, &p.kept}), nil
}

// unseen reads the part of a stream that no pass has reached, and copies it.
type unseen struct {
	*replay
	copy io.Writer
}

func (u unseen) Read(b []byte) (n int, _ error) {
	if u.err != nil {
		return 0, u.err
	}
	n, u.err = u.input.Read(b)
	if _, err := u.copy.Write(b[:n]); err != nil {
		u.err = err
	}
	return n, u.err
}
