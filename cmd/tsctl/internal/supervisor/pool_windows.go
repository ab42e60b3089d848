package supervisor

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// A Pool runs commands, each in a job object that only tsctl holds open, so that
// Windows ends them if tsctl dies. It is safe for concurrent use.
type Pool struct {
	// OnSignal is never called on Windows.
	OnSignal func()
}

// Close does nothing on Windows.
func (*Pool) Close() {}

// Run runs a command, and ends all that it started. When ctx ends, so does the
// command, at once: Windows has no signal that asks a program to stop.
func (*Pool) Run(ctx context.Context, c Command) (Exit, error) {
	job, err := newJobObject()
	if err != nil {
		return Exit{}, fmt.Errorf("cannot make a job object: %w", err)
	}
	defer windows.CloseHandle(job) //nolint:errcheck // the handle is valid
	cmd := &exec.Cmd{
		Path: c.Path, Args: c.Args, Env: c.Env, Stdin: c.Stdin, Stdout: c.Stdout, Stderr: c.Stderr,
		// The console's Ctrl-C is for tsctl, which gives the command its grace.
		SysProcAttr: &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP},
	}
	if err := cmd.Start(); err != nil {
		return Exit{}, err
	}
	if err := assign(job, cmd.Process); err != nil {
		_ = cmd.Process.Kill() // it may have ended already, which is why it could not be assigned
	}
	exited := make(chan error, 1)
	go func() { exited <- cmd.Wait() }()
	var exit Exit
	for stop := ctx.Done(); ; {
		left := time.Until(c.Deadline())
		if left <= 0 || ctx.Err() != nil {
			stop, exit.Stopped = nil, true
			_ = windows.TerminateJobObject(job, 1) // the next round tries again
		}
		select {
		case <-exited:
			exit.Code = cmd.ProcessState.ExitCode()
			return exit, nil
		case <-stop:
		case <-time.After(recheck(left)):
		}
	}
}

func newJobObject() (windows.Handle, error) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return 0, err
	}
	var limits windows.JOBOBJECT_EXTENDED_LIMIT_INFORMATION
	limits.BasicLimitInformation.LimitFlags = windows.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
	_, err = windows.SetInformationJobObject(job, windows.JobObjectExtendedLimitInformation,
		uintptr(unsafe.Pointer(&limits)), uint32(unsafe.Sizeof(limits)))
	if err != nil {
		_ = windows.CloseHandle(job) // the first error says more
		return 0, err
	}
	return job, nil
}

func assign(job windows.Handle, p *os.Process) error {
	var err error
	handleErr := p.WithHandle(func(h uintptr) { err = windows.AssignProcessToJobObject(job, windows.Handle(h)) })
	if handleErr != nil {
		return handleErr
	}
	return err
}
