package supervisor

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// executable names the running program even after its file has been replaced.
func executable() (string, error) { return "/proc/self/exe", nil }

// adoptOrphans makes this process the parent of any descendant that loses its own.
// Where a sandbox refuses that, the command's process group can still be reached.
func adoptOrphans() { _ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) }

func becomeSupervisor() {
	adoptOrphans()
	_ = os.WriteFile("/proc/self/comm", []byte(processName), 0) // only ps reads it
}

func commandAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
}

// hasStrays is asked once the supervisor has no children, and so no descendants.
func hasStrays(int) bool { return false }

// signalTree signals every descendant of the supervisor. Each is in a session that
// the command or a descendant made, so their groups hold nothing else; and unlike a
// list of processes, a group cannot be outrun by forking.
func signalTree(root int, signals ...syscall.Signal) {
	groups := map[int]bool{}
	table := readProcesses()
	if len(table) == 0 {
		groups[root] = true // there is no /proc
	}
	for _, p := range table.below(os.Getpid()) {
		groups[p.group] = true
	}
	for group := range groups {
		signalGroup(group, signals...)
	}
}

func signalGroup(group int, signals ...syscall.Signal) {
	// To kill(2), 0 and -1 are not groups but this process's own and everybody.
	if group <= 1 || group == syscall.Getpgrp() {
		return
	}
	for _, sig := range signals {
		_ = syscall.Kill(-group, sig) // it may have just ended
	}
}

type process struct{ id, group int }

// processTable lists processes by their parents.
type processTable map[int][]process

func readProcesses() processTable {
	table := processTable{}
	entries, _ := os.ReadDir("/proc") // what it could read is the best there is
	for _, entry := range entries {
		id, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		stat, err := os.ReadFile("/proc/" + entry.Name() + "/stat")
		if err != nil {
			continue
		}
		// The name, in brackets, may hold anything. The fields after it are plain.
		var state string
		var parent, group int
		_, err = fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &parent, &group)
		if err == nil {
			table[parent] = append(table[parent], process{id, group})
		}
	}
	return table
}

// below removes the descendants of a process from the table, and returns them.
func (t processTable) below(id int) []process {
	found := t[id]
	t[id] = nil
	for i := 0; i < len(found); i++ {
		child := found[i].id
		found = append(found, t[child]...)
		t[child] = nil
	}
	return found
}

// own has the children of tsctl that are not the orphans of a dead supervisor: the
// live supervisors, and any that it was started with.
var own struct {
	sync.Mutex
	children map[int]bool
}

func startSupervisor(cmd *exec.Cmd) error {
	own.Lock()
	defer own.Unlock()
	if own.children == nil {
		own.children = map[int]bool{}
		for _, p := range readProcesses()[os.Getpid()] {
			own.children[p.id] = true
		}
		adoptOrphans()
	}
	// A supervisor that its command has stopped must still clean up when tsctl dies.
	cmd.SysProcAttr.Pdeathsig = syscall.SIGCONT
	if err := cmd.Start(); err != nil {
		return err
	}
	own.children[cmd.Process.Pid] = true
	return nil
}

// awaitSupervisor waits for a supervisor to end, and if it was running a command,
// does its work for it.
func awaitSupervisor(cmd *exec.Cmd, wasRunning func() bool) {
	_ = cmd.Wait() // the caller knows that it is dead, and needs no more
	own.Lock()
	delete(own.children, cmd.Process.Pid)
	own.Unlock()
	if !wasRunning() {
		return
	}
	for limit := time.Now().Add(stuckAfter); killOrphans() && time.Now().Before(limit); {
		time.Sleep(sweepInterval)
	}
}

// killOrphans reports whether it found any.
func killOrphans() (found bool) {
	own.Lock()
	defer own.Unlock()
	table := readProcesses()
	for _, orphan := range table[os.Getpid()] {
		if own.children[orphan.id] || orphan.group == syscall.Getpgrp() {
			continue
		}
		found = true
		for _, p := range append(table.below(orphan.id), orphan) {
			signalGroup(p.group, syscall.SIGKILL)
		}
		_, _ = syscall.Wait4(orphan.id, nil, syscall.WNOHANG, nil) // or the next round does
	}
	return found
}
