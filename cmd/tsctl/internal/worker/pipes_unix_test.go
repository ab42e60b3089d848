//go:build unix

package worker

import (
	"io"
	"syscall"
	"testing"
	"time"
)

func TestPipesThatOutliveTheirCommandLoseNothingAndHoldNobodyUp(t *testing.T) {
	var got []byte
	slow := make(chan bool)
	p, err := openPipes(make([]byte, 1<<20), func(r io.Reader) (err error) {
		<-slow
		got, err = io.ReadAll(r)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, end := range []uintptr{p.stdin.Fd(), p.stdout.Fd()} {
		kept, err := syscall.Dup(int(end))
		if err != nil {
			t.Fatal(err)
		}
		defer syscall.Close(kept)
	}
	if _, err := p.stdout.WriteString("result"); err != nil {
		t.Fatal(err)
	}
	// The deadline has passed before the first read, as it may on a busy machine.
	if err := p.drain.SetReadDeadline(time.Now()); err != nil {
		t.Fatal(err)
	}
	close(slow)
	if err := p.close(); err != nil || string(got) != "result" {
		t.Errorf("read %q, %v", got, err)
	}
}
