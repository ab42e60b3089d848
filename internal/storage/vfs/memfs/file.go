package memfs

import (
	"errors"
	"io"
	"io/fs"
	"syscall"

	"tuplespace.example/tsd/internal/storage/vfs"
)

type file struct {
	fs     *FS
	node   *node
	name   string
	mode   vfs.Mode
	boot   int
	closed bool
}

// check says why the file cannot take a call of this kind, if it cannot.
func (f *file) check(kind Kind) error {
	writes := kind == OpWrite || kind == OpTruncate || kind == OpAllocate
	switch {
	case f.boot != f.fs.boot:
		return ErrCrashed
	case f.closed:
		return fs.ErrClosed
	case writes && f.mode&(vfs.Write|vfs.Create) == 0:
		return syscall.EBADF
	}
	return nil
}

// call runs do under the lock, unless the file is unusable. do is given the
// hook's verdict, because a call that fails may still have an effect.
func (f *file) call(op Op, do func(fault error) error) error {
	op.Path = f.name
	fault := f.fs.ask(op)
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	err := f.check(op.Kind)
	if err == nil {
		err = do(fault)
	}
	return pathError(op.Kind, f.name, err)
}

func (f *file) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.call(Op{Kind: OpRead, Len: len(p)}, func(fault error) error {
		if fault == nil && off < int64(len(f.node.data)) {
			n = copy(p, f.node.data[off:])
		}
		return fault
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.call(Op{Kind: OpWrite, Len: len(p)}, func(fault error) error {
		if f.mode&vfs.Direct != 0 && (off%vfs.BlockSize != 0 || len(p)%vfs.BlockSize != 0) {
			return syscall.EINVAL
		}
		if fault == nil {
			n = len(p)
		} else if short, ok := errors.AsType[ShortWrite](fault); ok {
			n = min(short.N, len(p))
			n = max(0, n-(int(off)+n)%vfs.SectorSize)
		}
		f.node.write(p[:n], int(off))
		return fault
	})
	return n, err
}

func (f *file) Size() (size int64, err error) {
	err = f.call(Op{Kind: OpSize}, func(fault error) error {
		size = int64(len(f.node.data))
		return fault
	})
	return size, err
}

func (f *file) Truncate(size int64) error { return f.resize(OpTruncate, size) }
func (f *file) Allocate(size int64) error { return f.resize(OpAllocate, size) }

func (f *file) resize(kind Kind, size int64) error {
	return f.call(Op{Kind: kind}, func(fault error) error {
		if fault == nil {
			f.node.resize(int(size))
		}
		return fault
	})
}

func (f *file) Sync() error {
	return f.call(Op{Kind: OpSync}, func(fault error) error {
		if fault != nil {
			// Like Linux, go on showing the writes but never store them.
			f.node.dirty, f.node.lost = nil, true
		} else {
			f.node.sync()
		}
		return fault
	})
}

func (f *file) Close() error {
	return f.call(Op{Kind: OpClose}, func(fault error) error {
		f.closed = true
		return fault
	})
}
