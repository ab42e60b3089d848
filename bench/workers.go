package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/client"
	"tuplespace.example/tsd/internal/loadgen"
	"tuplespace.example/tsd/tuplespace"
)

// fastestWorker is more jobs a second than any one worker does. It sizes the backlog.
const fastestWorker = 100_000

// workers measures one worker of each client on a backlog of jobs that take no
// time. It has a row for each mode, language and parallelism, such as always/python/16.
func workers(ctx context.Context, l *lab) error {
	return l.inEachMode(ctx, []string{"python/1", "python/16", "javascript/1", "javascript/16"}, func(sync string, c tsd) error {
		cl, err := l.connect(ctx, c)
		if err != nil {
			return err
		}
		b := backlog{lab: l, jobs: jobs{tsd: c, client: cl, space: cl.Space(space), payload: l.payload()}}
		for _, parallel := range []int{1, 16} {
			row := func(language, interpreter, script string) pairing {
				f := figure{
					Row:   fmt.Sprintf("%s/%s/%d", sync, strings.ToLower(language), parallel),
					About: fmt.Sprintf("a %s worker, %d at a time", language, parallel), Unit: "jobs/s",
				}
				return pairing{f, b.side(language, b.script(interpreter, script, parallel))}
			}
			err := l.against(ctx, b.side("Go", b.inGo(parallel)), row("Python", "python3", "worker.py"), row("JavaScript", "node", "worker.mjs"))
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// A backlog is a space that is topped up with jobs before each run. A worker's
// rate is how fast it shrinks, so every language is timed by the same clock.
type backlog struct {
	lab *lab
	jobs
}

// A worker works until ctx ends.
type worker func(context.Context) error

func (b backlog) inGo(parallel int) worker {
	return func(ctx context.Context) error {
		template := []any{"job", tuplespace.Int, tuplespace.String}
		return b.space.Work(ctx, template, client.WorkOptions{Parallel: parallel}, func(context.Context, *client.Job) error { return nil })
	}
}

func (b backlog) script(interpreter, name string, parallel int) worker {
	return func(ctx context.Context) error {
		script := filepath.Join(b.lab.repo, "bench", "workers", name)
		cmd := exec.CommandContext(ctx, interpreter, script, strings.Join(b.addrs(), ","), space, strconv.Itoa(parallel))
		cmd.Env = append(cleanEnvironment(), "PYTHONPATH="+filepath.Join(b.lab.repo, "clients", "python", "src"), "PYTHONDONTWRITEBYTECODE=1")
		cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		_, err := output(cmd)
		return err
	}
}

func (b backlog) side(label string, work worker) side {
	return side{label: label, servers: b.group, prepare: b.topUp, run: func(ctx context.Context) (r loadgen.Result, _ error) {
		full, err := b.left(ctx)
		if err != nil {
			return r, err
		}
		tasks, ctx := errgroup.WithContext(ctx)
		working, stop := context.WithCancel(ctx)
		tasks.Go(func() error {
			err := work(working)
			if working.Err() != nil {
				return nil
			}
			return cmp.Or(err, errors.New("the worker stopped by itself"))
		})
		tasks.Go(func() (err error) {
			defer stop()
			r, err = b.timeShrinking(ctx, full)
			return err
		})
		err = tasks.Wait()
		return r, err
	}}
}

func (b backlog) left(ctx context.Context) (int, error) {
	return b.space.WithState(client.AnyState).Count(ctx, tuplespace.Rest)
}

func (b backlog) topUp(ctx context.Context) error {
	left, err := b.left(ctx)
	if err != nil {
		return err
	}
	b.n = 10_000 + int(fastestWorker*(b.lab.Warmup+b.lab.Duration).Seconds()) - left
	return b.fill(ctx)
}

// timeShrinking starts its warm-up at the first commit, so that an interpreter's
// start is not measured.
func (b backlog) timeShrinking(ctx context.Context, full int) (r loadgen.Result, _ error) {
	err := b.await(ctx, "the first job", func(ctx context.Context) error {
		left, err := b.left(ctx)
		if err == nil && left == full {
			return errors.New("none is done")
		}
		return err
	})
	if err := cmp.Or(err, sleep(ctx, b.lab.Warmup)); err != nil {
		return r, err
	}
	start := time.Now()
	before, err := b.left(ctx)
	if err := cmp.Or(err, sleep(ctx, b.lab.Duration)); err != nil {
		return r, err
	}
	r.Seconds = time.Since(start).Seconds()
	after, err := b.left(ctx)
	switch {
	case err != nil:
		return r, err
	case after == 0 || after == before:
		return r, fmt.Errorf("the backlog went from %d jobs to %d, which gives no rate", before, after)
	}
	r.Workload, r.Warmup, r.Operations = "jobs", b.lab.Warmup, uint64(before-after)
	r.PerSecond = float64(r.Operations) / r.Seconds
	return r, nil
}
