package memlimit

import "golang.org/x/sys/unix"

// machineMemory returns the bytes of memory of the machine.
func machineMemory() int64 {
	memory, err := unix.SysctlUint64("hw.memsize")
	if err != nil {
		return 8 << 30 // the least that a Mac is sold with
	}
	return int64(memory)
}
