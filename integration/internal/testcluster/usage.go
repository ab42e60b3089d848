//go:build unix

package testcluster

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// proc returns a file of Linux's about the running process.
func (p *Process) proc(name string) string {
	p.t.Helper()
	if _, err := os.Stat("/proc/self/" + name); err != nil {
		unable(p.t, "this needs Linux's /proc")
	}
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.run.cmd.Process.Pid, name))
	if err != nil {
		p.t.Fatalf("%s has exited: %v", p.name, err)
	}
	return string(text)
}

func (p *Process) number(text string) int64 {
	p.t.Helper()
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		p.t.Fatal(err)
	}
	return n
}

// Memory returns the bytes that the process has in memory now, and the most so far.
func (p *Process) Memory() (now, peak int64) {
	p.t.Helper()
	status := p.proc("status")
	size := func(name string) int64 {
		_, rest, _ := strings.Cut(status, name)
		return p.number(strings.Fields(rest)[0]) << 10
	}
	return size("VmRSS:"), size("VmHWM:")
}

// CPU returns the processor time that the process has used, to 10 ms.
func (p *Process) CPU() time.Duration {
	p.t.Helper()
	_, rest, _ := strings.Cut(p.proc("stat"), ") ")
	fields := strings.Fields(rest)
	return time.Duration(p.number(fields[11])+p.number(fields[12])) * 10 * time.Millisecond
}

// DiskUsed returns the bytes that the node's directory takes on its disk.
func (n *Node) DiskUsed() (bytes int64) {
	// Files come and go meanwhile, so errors mean nothing.
	_ = filepath.WalkDir(n.Dir, func(path string, _ fs.DirEntry, _ error) error {
		var stat syscall.Stat_t
		if syscall.Lstat(path, &stat) == nil {
			bytes += stat.Blocks * 512
		}
		return nil
	})
	return bytes
}
