package engine

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"tuplespace.example/tsd/paxos"
)

func TestAnErrorOfTheSystemIsNoDamageEvenAsMereText(t *testing.T) {
	for _, errno := range []syscall.Errno{syscall.ENOSPC, syscall.EROFS, syscall.ENOMEM, syscall.EMFILE, syscall.EIO} {
		flattened := errors.New("file resize error: " + errno.Error())
		returned := OpenError("dir/log.db", flattened)
		thrown := Guard("dir", func() error { panic(fmt.Errorf("read: %w", errno)) })
		for _, err := range []error{returned, thrown} {
			if err == nil || errors.Is(err, paxos.ErrDamaged) {
				t.Errorf("%v became %v", errno, err)
			}
		}
	}
}
