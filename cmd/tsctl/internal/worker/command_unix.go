//go:build unix

package work

import (
	"os/exec"
	"syscall"
)

// isolate gives the command a process group, so that the terminal's Ctrl-C does
// not cut its task short, and so that stopping it also stops its children.
func isolate(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
}

// kill must come before Wait, after which the group's ID may be another's.
func kill(cmd *exec.Cmd) { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
