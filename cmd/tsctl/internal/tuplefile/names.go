package tuplefile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
	"tuplespace.example/tsd/tuplespace"
)

// names reads names that end in a zero byte, as find -print0 writes them. It
// decodes and trims nothing, because any other byte can be part of a file's name.
type names struct {
	scanner *bufio.Scanner
	options *Options
	count   int
	warned  bool
}

func newNames(r io.Reader, options *Options) *names {
	n := &names{scanner: bufio.NewScanner(r), options: options}
	n.scanner.Buffer(make([]byte, bufferSize), tuplecodec.MaxSize)
	n.scanner.Split(splitAfterZero)
	return n
}

func splitAfterZero(data []byte, atEOF bool) (advance int, token []byte, _ error) {
	i := bytes.IndexByte(data, 0)
	if i >= 0 {
		return i + 1, data[:i+1], nil
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

func (n *names) next() (tuplespace.Tuple, int, error) {
	for n.scanner.Scan() {
		name, ended := bytes.CutSuffix(n.scanner.Bytes(), []byte{0})
		if !ended && n.scanner.Err() != nil {
			break // A failed read has cut the name off.
		}
		n.count++
		if !ended && n.count == 1 && bytes.HasSuffix(name, []byte("\n")) {
			return nil, 0, &LineError{Line: 1, Err: errors.New("the input has line ends and no zero byte; use find -print0, or --lines in place of --null")}
		}
		if len(name) > 0 {
			return tuplespace.Tuple{n.field(name)}, n.count, nil
		}
	}
	err := n.scanner.Err()
	switch {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, 0, &LineError{Line: n.count + 1, Err: errors.New("no zero byte ends the name within 1 MiB; use find -print0, or --lines in place of --null")}
	case err != nil:
		return nil, 0, fmt.Errorf("reading name %d: %w", n.count+1, err)
	}
	return nil, 0, io.EOF
}

func (n *names) field(name []byte) any {
	if utf8.Valid(name) {
		return string(name)
	}
	if !n.warned {
		n.warned = true
		n.options.warn("the name %.200q is not UTF-8, so it and any like it become bytes; '?string' will not match them, but '?' will", name)
	}
	return bytes.Clone(name)
}
