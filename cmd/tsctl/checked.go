package main

import (
	"context"
	"io"
)

// checkedFile shows the progress of a check that reads a whole file, and lets
// Ctrl-C stop it.
type checkedFile struct {
	ctx        context.Context
	file       io.ReadSeeker
	bar        *bar
	read, size int64
}

func newCheckedFile(ctx context.Context, file io.ReadSeeker, size int64) *checkedFile {
	return &checkedFile{ctx: ctx, file: file, bar: newBytesBar("checking"), size: size}
}

func (c *checkedFile) Read(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := c.file.Read(p)
	c.read += int64(n)
	c.bar.set(c.read, c.size)
	return n, err
}

func (c *checkedFile) Seek(offset int64, whence int) (_ int64, err error) {
	c.read, err = c.file.Seek(offset, whence)
	return c.read, err
}

// finish returns the outcome of a check that ended with err.
func (c *checkedFile) finish(err error) error {
	c.bar.clear()
	if c.ctx.Err() != nil {
		return c.ctx.Err()
	}
	return badInput(err)
}
