// Command tsctl uses and operates a tsd cluster from a shell. It owns flags,
// printing and exit statuses, and leaves the work to the packages that it calls.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"tuplespace.example/tsd/cmd/tsctl/internal/printable"
)

func main() {
	a := new(app)
	var ctx context.Context
	ctx, a.urgent = interrupts()
	root := a.root()
	root.SetArgs(shieldNumbers(root, os.Args[1:]))
	cmd, err := root.ExecuteContextC(ctx)
	if err != nil && !a.started {
		err = badInput(fmt.Errorf("%w; see %s --help", err, cmd.CommandPath()))
	}
	if err != nil && !errors.Is(err, errNo) {
		note("tsctl: %v", err)
	}
	os.Exit(exitStatus(err))
}

// interrupts returns contexts that end at the first and at the second signal.
// Only a third ends the process outright, so that a take which is in flight is
// either called off or printed.
func interrupts() (first, second context.Context) {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	second, endSecond := context.WithCancel(context.Background())
	first, endFirst := context.WithCancel(second)
	go func() {
		<-signals
		endFirst()
		<-signals
		endSecond()
		signal.Stop(signals)
	}()
	return first, second
}

// warn tells a person of something that may be a mistake.
func warn(format string, args ...any) { note("tsctl: warning: "+format, args...) }

// note writes a line for a person to standard error.
func note(format string, args ...any) {
	fmt.Fprintln(blocking{os.Stderr}, printable.String(fmt.Sprintf(format, args...)))
}

// blocking waits for a slow reader even after a command that shares the file has
// made it non-blocking, as ssh and Node do.
type blocking struct{ file *os.File }

func (w blocking) Write(b []byte) (written int, _ error) {
	for {
		n, err := w.file.Write(b[written:])
		written += n
		if !errors.Is(err, syscall.EAGAIN) {
			return written, err
		}
		time.Sleep(time.Millisecond)
	}
}
