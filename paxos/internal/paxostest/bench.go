package paxostest

import (
	"context"
	"net"
	"syscall"
	"testing"
	"time"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/engine"
)

// Benchmark measures three voters on loopback TCP and the real clock.
func Benchmark(b *testing.B, open Opener) {
	ports := map[uint64]net.Listener{}
	c := NewCluster(b, func(cfg paxos.Config, fault engine.Fault) (paxos.Log, error) {
		cfg.Transport = loopback{ports[cfg.ID], ports}
		return open(cfg, fault)
	}, 0)
	for id := range uint64(3) {
		port, err := net.Listen("tcp", "127.0.0.1:0")
		c.must(err)
		ports[id+1] = port
	}
	for id := range ports {
		c.Start(id)
	}
	leader, ctx := c.Node(1), b.Context()
	c.must(leader.SetVoters(ctx, c.running()))
	confirm := func() error { _, err := leader.Confirm(ctx); return err }

	measure(b, "Append", func() error { return leader.Append(ctx, make([]byte, 100)) })
	measure(b, "Confirm", confirm)
	measure(b, "Idle", func() error { time.Sleep(50 * time.Millisecond); return nil })
	measure(b, "Confirm20PerSecond", func() error { time.Sleep(50 * time.Millisecond); return confirm() })
}

func measure(b *testing.B, name string, op func() error) {
	b.Run(name, func(b *testing.B) {
		before := cpuTime(b)
		for b.Loop() {
			if err := op(); err != nil {
				b.Fatal(err)
			}
		}
		b.ReportMetric(100*float64(cpuTime(b)-before)/float64(b.Elapsed())/3, "%core/node")
	})
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

type loopback struct {
	net.Listener
	ports map[uint64]net.Listener
}

func (l loopback) Dial(ctx context.Context, id uint64) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", l.ports[id].Addr().String())
}
