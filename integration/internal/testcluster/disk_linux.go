package testcluster

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// notification and response are seccomp_notif and seccomp_notif_resp of the kernel.
type notification struct {
	id            uint64
	thread, flags uint32
	call          int32
	arch          uint32
	address       uint64
	args          [6]uint64
}

type response struct {
	id    uint64
	value int64
	errno int32
	flags uint32
}

// interceptWrites makes the calls that write to a disk wait for d's consent, in
// the calling thread and in every process that it starts.
func interceptWrites(d *Disk) error {
	const equals = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // This loads the call's number.
		{Code: equals, K: unix.SYS_PWRITE64, Jt: 3},
		{Code: equals, K: unix.SYS_FDATASYNC, Jt: 2},
		{Code: equals, K: unix.SYS_FSYNC, Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	// As with a real disk, only a fatal signal ends the wait.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return errno
	}
	go d.supervise(os.NewFile(fd, "seccomp"))
	return nil
}

// supervise lets calls go on, until the last thread that has the filter ends.
func (d *Disk) supervise(listener *os.File) {
	var held sync.WaitGroup
	defer listener.Close()
	defer held.Wait()
	for {
		events := []unix.PollFd{{Fd: int32(listener.Fd()), Events: unix.POLLIN}}
		_, err := unix.Poll(events, -1)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if events[0].Revents&unix.POLLIN == 0 {
			return
		}
		var n notification
		if !ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&n)) {
			continue // The caller was killed or interrupted.
		}
		consent := func() {
			ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&response{id: n.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}))
		}
		wait := d.hindrance()
		if wait == nil || !n.durable() {
			consent()
			continue
		}
		held.Go(func() {
			wait()
			consent()
		})
	}
}

// ioctl reports whether the request succeeded.
func ioctl(f *os.File, request uintptr, argument unsafe.Pointer) bool {
	errno := unix.EINTR
	for errno == unix.EINTR {
		_, _, errno = unix.Syscall(unix.SYS_IOCTL, f.Fd(), request, uintptr(argument))
	}
	return errno == 0
}

// durable reports whether the call waits for the disk. A plain write only reaches the cache.
func (n *notification) durable() bool {
	if n.call != unix.SYS_PWRITE64 {
		return true
	}
	info, _ := os.ReadFile(fmt.Sprintf("/proc/%d/fdinfo/%d", n.thread, n.args[0])) // The caller may be gone.
	_, rest, _ := strings.Cut(string(info), "flags:\t")
	octal, _, _ := strings.Cut(rest, "\n")
	flags, _ := strconv.ParseUint(octal, 8, 64)
	return flags&unix.O_DSYNC != 0
}
