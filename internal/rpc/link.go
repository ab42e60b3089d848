// Package rpc is a client's connection to a cluster: the sockets, goroutines
// and clock around package retry. It carries requests as they are on the wire,
// and knows nothing of Go values.
package rpc

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// DefaultPatience is the Patience of a Config that names none.
const DefaultPatience = 30 * time.Second

// goodbyeTimeout is how long Close waits for a server to read its last frames.
const goodbyeTimeout = 250 * time.Millisecond

// ErrClosed means that the link was closed before the call.
var ErrClosed = errors.New("the client is closed")

// Config says how to reach a cluster.
type Config struct {
	// Seeds are addresses of some nodes. One without a port has the default.
	Seeds []string
	Token string
	TLS   *tls.Config
	// Insecure lets Token go without TLS to an address that is not loopback.
	Insecure bool
	// Exclusive makes Dial refuse Seeds that belong to different clusters.
	Exclusive bool
	// Current makes Dial refuse a cluster that is below this release's version.
	Current bool
	// Cluster, if set, makes a node of any other cluster refuse Ask.
	Cluster uint64
	// Patience is how long Dial, or a call, may go without a server that attends
	// to it. Time spent waiting for a match does not count.
	Patience time.Duration
	// Near, if set, is a node to ask first for reads that do not wait.
	Near view.NodeID
	// Connect, if set, replaces the dial, TLS and tag of each connection.
	Connect func(ctx context.Context, addr string) (net.Conn, error)
	// Local, if set, is a node in this process. All calls must then be by Forward.
	Local *Local
}

// Link is safe for concurrent use.
type Link struct {
	cfg Config
	// life ends when no more calls are taken, and sockets when the connections must close.
	life, sockets context.Context
	stop, hangup  context.CancelFunc
	workers       sync.WaitGroup
	closing       sync.Once
	greeted       chan error // gets the outcome of the first dials

	// waking counts the callers that have been woken with a result and have yet to run.
	// gathered counts the requests that are left unflushed until they have.
	waking, gathered atomic.Int32

	mu     sync.Mutex
	caller *retry.Caller
	conns  map[string]*conn
	// first is from the first node that was in a cluster, and then never changes. The
	// link opens no connection to a node of another, so it hears nothing from one.
	first greeting
	// met has the nodes to which a connection has been open.
	met       map[view.NodeID]bool
	unflushed []frameconn.Outlet
	finished  []*retry.Call
	forwarded map[*wire.Request]*forwarded
	// withdrawnFrom is where the caller last sent a withdrawal.
	withdrawnFrom *conn
	// waitsCancelled is set once no call may wait for a match.
	waitsCancelled bool
	// ticking is set from the first dial.
	ticking   bool
	listeners map[*func(retry.News)]bool
}

// Dial returns a link once it has a view of the cluster.
func Dial(ctx context.Context, cfg Config) (*Link, error) {
	if err := cfg.CheckSeeds(); err != nil {
		return nil, err
	}
	l := Open(cfg)
	l.locked(func() { l.caller.Follow(true) })
	if err := l.meet(ctx); err != nil {
		l.Close()
		return nil, err
	}
	l.locked(func() { l.caller.Follow(false) })
	return l, nil
}

// meet waits for the first view, and checks the cluster as the Config says.
func (l *Link) meet(ctx context.Context) (err error) {
	timeout := time.NewTimer(l.cfg.Patience)
	defer timeout.Stop()
	select {
	case err = <-l.greeted:
	case <-ctx.Done():
		err = errors.Join(ctx.Err(), l.unreachable())
	case <-timeout.C:
		err = l.unreachable()
	}
	if err == nil && l.cfg.Exclusive {
		err = l.cfg.RefuseStrangers(ctx, l.first.addr, l.first.Cluster, l.knows)
	}
	if err == nil && l.cfg.Current {
		err = l.awaitNewestVersion(ctx, timeout.C)
	}
	return err
}

// Open returns a link that connects when it is first used. Its View is nil
// until then.
func Open(cfg Config) *Link {
	if cfg.Patience <= 0 {
		cfg.Patience = DefaultPatience
	}
	seeds := make([]string, len(cfg.Seeds))
	for i, addr := range cfg.Seeds {
		seeds[i] = frameconn.WithPort(addr)
	}
	l := &Link{
		cfg: cfg, greeted: make(chan error, 1), conns: map[string]*conn{}, met: map[view.NodeID]bool{},
		forwarded: map[*wire.Request]*forwarded{}, listeners: map[*func(retry.News)]bool{},
	}
	l.life, l.stop = context.WithCancel(context.Background())
	l.sockets, l.hangup = context.WithCancel(context.Background())
	l.caller = retry.New(retry.Config{
		Seeds: seeds, ID: RandomID(), Patience: cfg.Patience, Fresh: time.Minute, Near: cfg.Near,
	}, (*output)(l))
	return l
}

// RandomID returns a name for a client, a transaction or a scan. It is not zero.
func RandomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // it never fails
	return max(binary.LittleEndian.Uint64(b[:]), 1)
}

func (l *Link) unreachable() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return wire.Errorf(wire.Unavailable, "cannot reach the cluster: %s", l.caller.Trouble())
}

func (l *Link) tick() {
	ticker := time.NewTicker(retry.TickInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			l.locked(l.caller.Tick)
		case <-l.life.Done():
			return
		}
	}
}

// CancelWaits cancels every call that waits for a match, now or later, as the end
// of its context would. Each returns its result or context.Canceled.
func (l *Link) CancelWaits() {
	l.locked(func() {
		l.waitsCancelled = true
		l.caller.CancelWaits()
	})
}

// View returns the latest view that the link has heard of.
func (l *Link) View() *view.View {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.caller.View()
}

// Listen calls f with the present view and then with all news of the cluster, in
// order, until stop is called. f must neither block nor use the link.
func (l *Link) Listen(f func(retry.News)) (stop func()) {
	l.locked(func() {
		l.listeners[&f] = true
		l.caller.Follow(true)
		v := l.caller.View()
		if v != nil {
			f(retry.News{View: v})
		}
	})
	return func() {
		l.locked(func() {
			delete(l.listeners, &f)
			l.caller.Follow(len(l.listeners) > 0)
		})
	}
}

// Done is closed when the link is.
func (l *Link) Done() <-chan struct{} { return l.life.Done() }

// Close ends every call, and returns once the link's goroutines have stopped.
// Writes in progress end as Unknown, so cancel them first to learn their outcome.
func (l *Link) Close() {
	l.closing.Do(func() {
		var open []*conn
		l.locked(func() {
			for _, c := range l.conns {
				c.sent = false
			}
			l.caller.Close()
			l.stop()
			for _, c := range l.conns {
				if c.sent {
					open = append(open, c)
				}
			}
		})
		// The caller's last frames confirm its answers, so that servers can forget them.
		defer time.AfterFunc(goodbyeTimeout, l.hangup).Stop()
		for _, c := range open {
			l.workers.Go(c.finishSending)
		}
		for _, c := range open {
			<-c.ended
		}
		l.hangup()
	})
	l.workers.Wait()
}
