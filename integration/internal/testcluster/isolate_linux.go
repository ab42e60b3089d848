package testcluster

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"syscall"
)

// isolatedVar marks the run of the test binary that has namespaces of its own.
const isolatedVar = "TESTCLUSTER_ISOLATED"

// notIsolated says why the tests share the host's namespaces, or is empty.
var notIsolated = "the package's TestMain does not call testcluster.Main"

// isolate runs the tests in a new process with new namespaces, if it can.
func isolate(tests func() int) int {
	if os.Getenv(isolatedVar) != "" {
		if err := raiseLoopback(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
		notIsolated = ""
		return tests()
	}
	status, err := runIsolated()
	if err != nil {
		notIsolated = fmt.Sprint("this test needs root, ip, nft and tc: ", err)
		return tests()
	}
	return status
}

func runIsolated() (status int, err error) {
	_, noIP := exec.LookPath("ip")
	_, noNft := exec.LookPath("nft")
	_, noTc := exec.LookPath("tc")
	self, err := os.Executable()
	if err := errors.Join(noIP, noNft, noTc, err); err != nil {
		return 0, err
	}
	runtime.LockOSThread() // the child dies with this thread
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), isolatedVar+"=1"), os.Stdout, os.Stderr
	cmd.SysProcAttr = dieWithParent()
	cmd.SysProcAttr.Unshareflags = syscall.CLONE_NEWNET | syscall.CLONE_NEWNS
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	_ = cmd.Wait() // the status is in ProcessState
	return cmd.ProcessState.ExitCode(), nil
}

// raiseLoopback first makes sure that the namespace is new: nothing in it is up.
func raiseLoopback() error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 {
			return fmt.Errorf("%s is set, but %s is up, so this is no new namespace; unset it", isolatedVar, i.Name)
		}
	}
	return hub().ip("link set lo up")
}

func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

func unshareNetwork() (thread int, err error) {
	return syscall.Gettid(), syscall.Unshare(syscall.CLONE_NEWNET)
}

func mountMemory(dir string, size int) (unmount func(), err error) {
	return func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) }, // it goes with the namespace anyway
		syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", size))
}
