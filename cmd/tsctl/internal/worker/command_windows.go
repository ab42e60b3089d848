package work

import (
	"os/exec"
	"syscall"
)

// isolate keeps the console's Ctrl-C from cutting the command's task short.
func isolate(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

func kill(cmd *exec.Cmd) { _ = cmd.Process.Kill() }
