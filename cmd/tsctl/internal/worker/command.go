package work

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"tuplespace.example/tsd/tuplespace"
)

// killDelay is how long a command has to end after it is asked to.
const killDelay = 2 * time.Second

// execute runs the command on the task's tuple, and returns the tuples that it
// printed. failure is the command's fault, and err the worker's.
func (t *task) execute(ctx context.Context) (results []tuplespace.Tuple, failure, err error) {
	input, err := t.Tuple.MarshalJSON()
	if err != nil {
		return nil, nil, err
	}
	cmd := exec.CommandContext(ctx, t.Command[0], t.Command[1:]...)
	cmd.Env = append(os.Environ(), fmt.Sprint("TSCTL_TUPLE_ID=", t.ID), fmt.Sprint("TSCTL_ATTEMPTS=", t.Attempts))
	cmd.Stdin, cmd.Stderr, cmd.WaitDelay = bytes.NewReader(append(input, '\n')), t.Stderr, killDelay
	isolate(cmd)
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil && ctx.Err() != nil {
		return nil, err, nil
	}
	if err != nil {
		return nil, nil, fmt.Errorf("cannot start the command: %w", err)
	}
	out := output{rest: t.Stdout}
	readErr := out.sort(stdout)
	if ctx.Err() != nil {
		kill(cmd)
	}
	if failure = cmd.Wait(); errors.Is(failure, exec.ErrWaitDelay) {
		failure = nil // it exited 0, and left a child that holds its input
	}
	if out.writeErr != nil {
		return nil, nil, fmt.Errorf("cannot pass the command's output on: %w", out.writeErr)
	}
	return out.tuples, cmp.Or(failure, out.failure, readErr), nil
}
