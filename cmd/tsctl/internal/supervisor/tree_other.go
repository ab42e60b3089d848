//go:build unix && !linux

package supervisor

import (
	"os"
	"os/exec"
	"syscall"
)

// Here orphans go to init, so a command's tree is known only by its process group.

func executable() (string, error) { return os.Executable() }

func becomeSupervisor() {}

func commandAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

func hasStrays(root int) bool { return syscall.Kill(-root, 0) == nil }

func signalTree(root int, signals ...syscall.Signal) {
	for _, sig := range signals {
		_ = syscall.Kill(-root, sig) // it may have just ended
	}
}

func startSupervisor(cmd *exec.Cmd) error { return cmd.Start() }

func awaitSupervisor(cmd *exec.Cmd, _ func() bool) {
	_ = cmd.Wait() // the caller knows that it is dead, and needs no more
}
