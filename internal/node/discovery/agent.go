package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/internal/transport/dialloop"
)

// ErrClosed is the error from Wait after Close.
var ErrClosed = errors.New("discovery has stopped")

// Config describes a node to its Agent.
type Config struct {
	// Addr is the host and port at which other nodes reach this one.
	Addr string
	// Name is the cluster's name for multicast, which is off if it is empty.
	Name string
	// Seeds are nodes to ask. This one may be among them, under any spelling.
	Seeds []string
	// Expect is how many fresh nodes form a cluster. With 0 the node only joins,
	// though it counts towards what others expect.
	Expect int
	// CanFound is false for a node that cannot be a manager.
	CanFound bool
	// Dir is an existing directory for the file "pledge", which is there only
	// while a cluster forms. If it is empty, a node that restarts at that moment
	// counts as another node, and so may help to found a second cluster.
	Dir string
	// Secret signs multicast. Connections are the node's to authenticate.
	Secret auth.Secret
	// Dial opens a connection that the node at addr will pass to Serve.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// Logger may be nil.
	Logger *slog.Logger
}

// Check reports a mistake in the configuration, as Start would.
func (c Config) Check() error {
	for _, addr := range append([]string{c.Addr}, c.Seeds...) {
		if !validAddr(addr) {
			return fmt.Errorf("%q is not a node's address; write it as HOST:PORT", addr)
		}
	}
	self, _ := netip.ParseAddrPort(c.Addr)
	switch {
	case self.Addr().IsUnspecified() && (c.Name != "" || len(c.Seeds) > 0):
		return fmt.Errorf("other nodes cannot reach this one at %s; advertise one of its own addresses", c.Addr)
	case c.Expect < 0 || c.Expect > maxNodes:
		return fmt.Errorf("--expect must be from 0 to %d", maxNodes)
	case len(c.Seeds) > maxNodes:
		return fmt.Errorf("--join takes at most %d addresses", maxNodes)
	case len(c.Name) > maxName || !utf8.ValidString(c.Name):
		return fmt.Errorf("the name for --discover must be UTF-8 of at most %d bytes", maxName)
	}
	return nil
}

// Agent runs a Machine on a real network. It is safe for concurrent use.
type Agent struct {
	config    Config
	log       *slog.Logger
	multicast *multicast // nil without a name
	started   time.Time

	ctx     context.Context // ends on Close, or when a pledge cannot be saved
	stop    context.CancelCauseFunc
	running sync.WaitGroup
	links   *dialloop.Loops[string, Message]
	decided chan struct{}
	decide  func()

	mu       sync.Mutex
	machine  *Machine
	timer    *time.Timer
	addrs    func() []string
	reported recent // what was logged lately
}

// Start returns an agent, which is silent until Wait or Formed says whether the
// node is fresh.
func Start(c Config) (*Agent, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	pledge, err := loadPledge(c.Dir)
	if err != nil {
		return nil, err
	}
	a := &Agent{
		config: c, log: cmp.Or(c.Logger, slog.New(slog.DiscardHandler)), started: time.Now(),
		decided: make(chan struct{}),
		machine: NewMachine(Options{
			Addr: c.Addr, Name: c.Name, Seeds: c.Seeds, Expect: c.Expect, CanFound: c.CanFound,
			Nonce: rand.Uint64(), Pledge: pledge,
		}),
	}
	if c.Name != "" {
		a.multicast, err = listenMulticast(c.Addr, c.Secret)
		if err != nil {
			return nil, fmt.Errorf("cannot use multicast for --discover: %w; name the other nodes with --join instead", err)
		}
	}
	a.ctx, a.stop = context.WithCancelCause(context.Background())
	a.links = dialloop.New(a.ctx, dialloop.Config[string, Message]{
		Queue: linkQueue, MaxPeers: 4 * maxNodes, Connect: a.deliver, Unreachable: a.unreachable,
	})
	a.decide = sync.OnceFunc(func() { close(a.decided) })
	a.timer = time.AfterFunc(time.Hour, func() { a.run(a.reportWaiting) })
	if a.multicast != nil {
		a.running.Go(a.listen)
	}
	return a, nil
}

// Wait says that the node is fresh, and returns what it must do. The search goes
// on if ctx ends first, and a later call returns the same Outcome.
func (a *Agent) Wait(ctx context.Context) (Outcome, error) {
	a.run((*Machine).Seek)
	select {
	case <-a.decided:
	case <-a.ctx.Done():
	case <-ctx.Done():
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	outcome, ok := a.machine.Outcome()
	switch {
	case a.ctx.Err() != nil:
		return Outcome{}, context.Cause(a.ctx)
	case ok:
		return outcome, nil
	case a.machine.phase == formed:
		return Outcome{Cluster: a.machine.cluster.id, Addrs: []string{a.config.Addr}}, nil
	}
	return Outcome{}, fmt.Errorf("%w while %s", context.Cause(ctx), a.machine.Waiting())
}

// Formed says that the node is in a cluster, and has that on disk. From then on
// the agent sends fresh nodes there, at this node and those that addrs returns.
// It calls addrs from its own goroutines, with no lock held.
func (a *Agent) Formed(cluster uint64, addrs func() []string) {
	a.run(func(m *Machine) {
		a.addrs = addrs
		m.Formed(cluster)
	})
}

// Clash describes another formed cluster of the same name that was heard
// lately, or is empty.
func (a *Agent) Clash() (clash string) {
	a.run(func(m *Machine) { clash = m.Clash() })
	return clash
}

// Heard returns the other nodes of this cluster that were heard lately by
// multicast. They are hints: an old announcement can be replayed.
func (a *Agent) Heard() (addrs []string) {
	a.run(func(m *Machine) { addrs = m.Heard() })
	return addrs
}

// Close stops the agent and closes its connections.
func (a *Agent) Close() error {
	a.mu.Lock()
	a.stop(ErrClosed)
	a.timer.Stop()
	a.mu.Unlock()
	if a.multicast != nil {
		a.multicast.close()
	}
	a.links.Wait()
	a.running.Wait()
	return nil
}

// run gives the machine the time and an event, and does what it then wants.
func (a *Agent) run(event func(*Machine)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ctx.Err() != nil {
		return
	}
	m := a.machine
	m.Tick(time.Since(a.started))
	event(m)
	out := m.Drain()
	if out.Save != nil {
		// A formed node has no use for its pledge, so a leftover does no harm.
		if err := savePledge(a.config.Dir, *out.Save); err != nil && m.phase != formed {
			a.stop(err)
			return
		}
	}
	for _, e := range out.Send {
		a.post(e)
	}
	if m.outcome != nil || m.phase == formed {
		a.decide()
	}
	if due, ok := m.Due(); ok {
		a.timer.Reset(due - time.Since(a.started))
	} else {
		a.timer.Stop()
	}
}

func (a *Agent) reportWaiting(m *Machine) {
	why := m.Waiting()
	if why != "" && m.now >= listenTime {
		a.report(slog.LevelInfo, why, why)
	}
}

// report logs, unless it has done so for this topic in the last minute. The
// caller holds the lock.
func (a *Agent) report(level slog.Level, topic, text string, args ...any) {
	now := a.machine.now
	if !a.reported.has(topic, now) && a.reported.note(topic, now, time.Minute) {
		a.log.Log(a.ctx, level, text, args...)
	}
}

func (a *Agent) warn(text string, err error) {
	a.run(func(*Machine) { a.report(slog.LevelWarn, text, text, "error", err) })
}
