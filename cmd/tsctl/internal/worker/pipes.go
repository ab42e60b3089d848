package worker

import (
	"errors"
	"io"
	"os"
	"time"
)

// pipes are a command's standard input and output. Whatever the command does with
// them, or whoever it hands them to, they keep nobody waiting once it has ended.
type pipes struct {
	stdin, stdout *os.File // the command's ends
	feed, drain   *os.File
	read          chan error
}

// openPipes starts to write input, and to pass the output to read.
func openPipes(input []byte, read func(io.Reader) error) (*pipes, error) {
	stdin, feed, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	drain, stdout, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, stdin.Close(), feed.Close())
	}
	p := &pipes{stdin: stdin, stdout: stdout, feed: feed, drain: drain, read: make(chan error, 1)}
	go func() {
		defer feed.Close()
		_, _ = feed.Write(input) // a command need not read its input
	}()
	go func() { p.read <- read(&drainer{pipe: drain, left: maxBuffered}) }()
	return p, nil
}

// close returns once all that the command wrote has been read.
func (p *pipes) close() error {
	p.stdin.Close()
	p.stdout.Close()
	p.feed.Close()
	// The end of the file may never come: a server such as ssh's master may have
	// been sent the pipe. On Windows this fails, and the end does come.
	_ = p.drain.SetReadDeadline(time.Now())
	defer p.drain.Close()
	return <-p.read
}

// maxBuffered is the most that a pipe can hold, unless root has raised the limit.
const maxBuffered = 1 << 20

// A drainer reads a pipe until its deadline, and then what is already in it.
type drainer struct {
	pipe *os.File
	left int
}

func (d *drainer) Read(b []byte) (int, error) {
	n, err := d.pipe.Read(b)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return n, err
	}
	n = readBuffered(d.pipe, b[:min(len(b), d.left)])
	d.left -= n
	if n == 0 {
		return 0, io.EOF
	}
	return n, nil
}
