// Package link is a client's connection to a cluster: the sockets, goroutines
// and clock around package caller. It carries requests as they are on the wire,
// and knows nothing of Go values.
package link

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"net"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/rpc/retry"
	"tuplespace.example/tsd/internal/transport/frameconn"
)

// DefaultPatience is the Patience of a Config that names none.
const DefaultPatience = 30 * time.Second

// ErrClosed means that the link was closed before the call.
var ErrClosed = errors.New("the client is closed")

// Config says how to reach a cluster.
type Config struct {
	// Seeds are addresses of some nodes. One without a port has the default.
	Seeds []string
	Token string
	TLS   *tls.Config
	// Patience is how long Dial, or a call, may go without a server that attends
	// to it. Time spent waiting for a match does not count.
	Patience time.Duration
	// Near, if set, is a node to ask first for reads that do not wait.
	Near view.NodeID
	// Connect, if set, replaces the dial, TLS and tag of each connection.
	Connect func(ctx context.Context, addr string) (net.Conn, error)
}

// Link is safe for concurrent use.
type Link struct {
	cfg     Config
	life    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	greeted chan error // gets the outcome of the first dials

	mu        sync.Mutex
	caller    *caller.Caller
	conns     map[string]*conn
	unflushed []*socket.Writer
	finished  []*caller.Call
	// impatient is set once no call may wait for a match.
	impatient bool
	// ticking is set from the first dial.
	ticking   bool
	listeners map[*func(caller.News)]bool
}

// Dial returns a link once it has a view of the cluster.
func Dial(ctx context.Context, cfg Config) (*Link, error) {
	if len(cfg.Seeds) == 0 {
		return nil, wire.Errorf(wire.Invalid, "no server's address was given")
	}
	l := newLink(cfg)
	l.locked(func() { l.caller.Follow(true) })
	patience := time.NewTimer(l.cfg.Patience)
	defer patience.Stop()
	var err error
	select {
	case err = <-l.greeted:
	case <-ctx.Done():
		err = errors.Join(ctx.Err(), l.unreachable())
	case <-patience.C:
		err = l.unreachable()
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	l.locked(func() { l.caller.Follow(false) })
	return l, nil
}

// Open returns a link that connects when it is first used. Its View is nil
// until then.
func Open(cfg Config) *Link { return newLink(cfg) }

func newLink(cfg Config) *Link {
	if cfg.Patience <= 0 {
		cfg.Patience = DefaultPatience
	}
	seeds := make([]string, len(cfg.Seeds))
	for i, addr := range cfg.Seeds {
		seeds[i] = socket.WithPort(addr)
	}
	l := &Link{cfg: cfg, greeted: make(chan error, 1), conns: map[string]*conn{}, listeners: map[*func(caller.News)]bool{}}
	l.life, l.stop = context.WithCancel(context.Background())
	l.caller = caller.New(caller.Config{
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
	ticker := time.NewTicker(caller.TickInterval)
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

// locked runs f on the caller, unless the link is closed, and sends what it said.
func (l *Link) locked(f func()) bool {
	l.mu.Lock()
	if l.life.Err() != nil {
		l.mu.Unlock()
		return false
	}
	f()
	var few [4]*socket.Writer
	writers := append(few[:0], l.unflushed...)
	l.unflushed = l.unflushed[:0]
	alone := l.caller.Calls() <= 1
	if len(l.finished) == 0 {
		l.mu.Unlock()
	} else {
		l.unlockAndWake()
	}
	for _, w := range writers {
		if alone {
			w.Flush()
		} else {
			w.FlushSoon()
		}
	}
	return true
}

// unlockAndWake wakes the finished calls only once the lock is free, since the
// first thing that each does is to want it again.
func (l *Link) unlockAndWake() {
	var some [64]*caller.Call
	finished := append(some[:0], l.finished...)
	clear(l.finished)
	l.finished = l.finished[:0]
	l.mu.Unlock()
	for _, call := range finished {
		call.Value.(chan struct{}) <- struct{}{}
	}
}

// CancelWaits cancels every call that waits for a match, now or later, as the end
// of its context would. Each returns its result or context.Canceled.
func (l *Link) CancelWaits() {
	l.locked(func() {
		l.impatient = true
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
func (l *Link) Listen(f func(caller.News)) (stop func()) {
	l.locked(func() {
		l.listeners[&f] = true
		l.caller.Follow(true)
		if v := l.caller.View(); v != nil {
			f(caller.News{View: v})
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
	l.locked(func() {
		l.caller.Close()
		l.stop()
	})
	l.workers.Wait()
}
