package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// A process is a server that the benchmark started. It can be started again.
type process struct {
	addr   string // for clients
	dir    string
	binary string
	args   []string

	cmd    *exec.Cmd
	exited chan struct{}
}

func (p *process) name() string    { return filepath.Base(p.dir) + " at " + p.addr }
func (p *process) logFile() string { return filepath.Join(p.dir, "output") }

func (p *process) start() error {
	binary := p.binary
	if strings.Contains(binary, "/") {
		binary, _ = filepath.Abs(binary) // the server runs elsewhere
	}
	output, err := os.OpenFile(p.logFile(), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer output.Close()
	cmd, exited := exec.Command(binary, p.args...), make(chan struct{})
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.dir, output, output
	cmd.Env = cleanEnvironment()
	// The kernel ends the server even if the benchmark is killed.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	if err := cmd.Start(); err != nil {
		return err
	}
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // the outcome is in cmd.ProcessState
		close(exited)
	}()
	return nil
}

// cleanEnvironment lacks the settings that are meant for a real cluster.
func cleanEnvironment() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "TSD_") || strings.HasPrefix(v, "TSCTL_") || strings.HasPrefix(v, "ETCD_")
	})
}

func (p *process) signal(s syscall.Signal) {
	_ = p.cmd.Process.Signal(s) // it fails only if the process has gone
}

// awaitExit fails unless the process exits with status 0.
func (p *process) awaitExit(ctx context.Context) error {
	select {
	case <-p.exited:
	case <-time.After(serverTimeout):
		return fmt.Errorf("%s has not exited after %v", p.name(), serverTimeout)
	case <-ctx.Done():
		return ctx.Err()
	}
	if !p.cmd.ProcessState.Success() {
		return group{p}.running()
	}
	return nil
}

func (p *process) logTail() string {
	text, _ := os.ReadFile(p.logFile())
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	return "\t" + strings.Join(lines[max(len(lines)-15, 0):], "\n\t")
}

// A group is several processes, usually one cluster.
type group []*process

func (g group) addrs() (addrs []string) {
	for _, p := range g {
		addrs = append(addrs, p.addr)
	}
	return addrs
}

// kill sends SIGKILL, and waits until all have gone.
func (g group) kill() {
	for _, p := range g {
		p.signal(syscall.SIGKILL)
	}
	for _, p := range g {
		<-p.exited
	}
}

// running fails if any has exited.
func (g group) running() error {
	for _, p := range g {
		select {
		case <-p.exited:
			return fmt.Errorf("%s has exited: %v", p.name(), p.cmd.ProcessState)
		default:
		}
	}
	return nil
}

// usage is what a process has consumed.
type usage struct {
	cpu time.Duration // user and system, in steps of 10 ms
	// childrenCPU is that of the children that have ended, such as a load generator.
	childrenCPU time.Duration
	resident    int
}

func usageOf(pid int) (usage, error) {
	proc, err := procfs.NewProc(pid)
	if err != nil {
		return usage{}, err
	}
	stat, err := proc.Stat()
	const tick = 10 * time.Millisecond
	return usage{time.Duration(stat.UTime+stat.STime) * tick, time.Duration(stat.CUTime+stat.CSTime) * tick, stat.ResidentMemory()}, err
}

func (g group) usage() (all []usage, err error) {
	for _, p := range g {
		u, err := usageOf(p.cmd.Process.Pid)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.name(), err)
		}
		all = append(all, u)
	}
	return all, nil
}

func (g group) without(p *process) group {
	return slices.DeleteFunc(slices.Clone(g), func(other *process) bool { return other == p })
}

// at returns the process that serves addr.
func (g group) at(addr string) (*process, error) {
	i := slices.Index(g.addrs(), addr)
	if i < 0 {
		return nil, fmt.Errorf("none of %v is at %q", g.addrs(), addr)
	}
	return g[i], nil
}
