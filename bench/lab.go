package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"
)

// serverTimeout bounds each wait for servers.
const serverTimeout = 3 * time.Minute

// A lab is where one scenario runs. Nothing that is started in it outlives it.
type lab struct {
	options
	section *section
	dir     string
	names   int
	ports   []int
	started group
	closers []func()
}

func inLab(ctx context.Context, o options, s *section, run func(context.Context, *lab) error) error {
	dir, err := os.MkdirTemp("", "tsd-bench-")
	if err != nil {
		return err
	}
	l := &lab{options: o, section: s, dir: dir}
	defer os.RemoveAll(dir)
	defer l.clear()
	err = run(ctx, l)
	if err != nil && ctx.Err() == nil {
		for _, p := range l.started {
			log.Printf("the log of %s ends:\n%s", p.name(), p.logTail())
		}
	}
	return err
}

// onClear arranges for f to be called before the servers are stopped.
func (l *lab) onClear(f func()) { l.closers = append(l.closers, f) }

// clear closes the clients, kills the servers and deletes their data.
func (l *lab) clear() {
	for _, f := range slices.Backward(l.closers) {
		f()
	}
	l.started.kill()
	for _, p := range l.started {
		_ = os.RemoveAll(p.dir) // the lab's own removal tries again
	}
	l.closers, l.started = nil, nil
}

// wants reports whether -row selects any of the rows.
func (l *lab) wants(rows ...string) bool {
	return l.rows == nil || slices.ContainsFunc(rows, func(row string) bool {
		return l.rows.MatchString(row) || l.rows.MatchString(l.section.Name+"/"+row)
	})
}

// add reports a figure, unless -row leaves it out.
func (l *lab) add(f figure) {
	if l.wants(f.Row) {
		l.section.Figures = append(l.section.Figures, f.judged())
	}
}

// start runs a server in a new directory, which is its working directory.
func (l *lab) start(addr, binary string, args ...string) (*process, error) {
	l.names++
	dir := filepath.Join(l.dir, filepath.Base(binary)+"-"+strconv.Itoa(l.names))
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	p := &process{addr: addr, dir: dir, binary: binary, args: args}
	if err := p.start(); err != nil {
		return nil, err
	}
	l.started = append(l.started, p)
	return p, nil
}

// freeAddrs returns n unused loopback addresses. Their ports are below those that
// Linux hands out, so that none is taken while its server is down.
func (l *lab) freeAddrs(n int) (addrs []string, err error) {
	for try := 0; len(addrs) < n; try++ {
		if try == 1000 {
			return nil, fmt.Errorf("found no free port on loopback: %w", err)
		}
		port := 20000 + rand.N(12000)
		if slices.Contains(l.ports, port) {
			continue
		}
		var listener net.Listener
		listener, err = net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port))
		if err == nil {
			l.ports, addrs = append(l.ports, port), append(addrs, listener.Addr().String())
			listener.Close()
		}
	}
	return addrs, nil
}

// await calls check until it succeeds, and gives up if one of g exits.
func (g group) await(ctx context.Context, what string, check func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, serverTimeout)
	defer cancel()
	for {
		err := check(ctx)
		if err == nil {
			return nil
		}
		stop := errors.Join(g.running(), sleep(ctx, 20*time.Millisecond))
		if stop != nil {
			return fmt.Errorf("waiting for %s: %w (last: %w)", what, stop, err)
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
