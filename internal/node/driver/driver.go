// Package driver runs one incarnation of a node: the goroutines, sockets, clock and
// disk around the pure server and manager. It decides nothing.
//
// One lock guards the server. Whoever has input takes the lock, steps the server,
// and then writes the output to the sockets itself, so a request crosses no
// goroutine on its way. Nothing waits for a socket or the disk while
// the lock is held.
package driver

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/storage/datadir"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/peerconn"
	"tuplespace.example/tsd/internal/uptime"
)

// Config describes an incarnation.
type Config struct {
	// Dir has a view, and is the Driver's until Close returns.
	Dir    *datadir.Dir
	Server server.Config
	// Dial opens an authenticated connection to a node.
	Dial func(ctx context.Context, addr string, tag byte) (net.Conn, error)
	// Seeds returns addresses at which to look for nodes that have moved.
	Seeds func() []string
	// Operate runs an operation on the node.
	Operate func(context.Context, *wire.Request) *wire.Result
	// Transferring, if set, reports whether callers' large requests or replies are under way.
	Transferring func() bool
	// Stranger is as in peerconn.Config.
	Stranger func(addr string)
	Logger   *slog.Logger
}

// Driver is safe for concurrent use.
type Driver struct {
	cfg     Config
	self    view.NodeID
	started time.Time
	life    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	// Each of these wakes a goroutine.
	wakeDisk, wakeWork, wakeSaver signal
	// measureDisk asks the goroutine that writes to see how much room is left.
	measureDisk atomic.Bool

	mesh *peerconn.Mesh
	disk *server.Disk
	// manager is nil on a node that is only a server. managerErr is how its log closed.
	manager    atomic.Pointer[managerShell]
	managerErr error
	// lostVote says why a node that should be a manager is none.
	lostVote error
	history  *historyGuard

	ended sync.Once
	done  chan struct{}
	err   error

	mu      sync.Mutex
	server  *server.Server
	clients clients
	// unflushed are the connections that whoever holds the lock must flush.
	unflushed []frameconn.Outlet
	// pulseTime stands in for the clock during a pulse, which asks for it often.
	pulseTime  time.Duration
	viewLogger viewLogger
	stats      adminapi.Stats
	diskErr    error
	// closed is set once the server is, though connections may still be ending.
	closed bool
}

type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Start reads the node's data back, and starts it.
func Start(cfg Config) (*Driver, error) {
	d := &Driver{
		cfg: cfg, self: cfg.Dir.ID(), started: time.Now(), done: make(chan struct{}),
		wakeDisk: make(signal, 1), wakeWork: make(signal, 1), wakeSaver: make(signal, 1), history: newHistoryGuard(),
	}
	cfg.Server.WallClock = time.Now
	cfg.Server.FreeDisk = func() int64 { return freeDisk(cfg.Dir.Path) }
	v := cfg.Dir.View()
	d.viewLogger = newViewLogger(cfg.Logger, v)
	superseded, err := cfg.Dir.Superseded()
	if err != nil {
		return nil, err
	}
	d.server, d.disk, err = server.Open(cfg.Dir, cfg.Server, (*output)(d))
	if err != nil {
		return nil, err
	}
	damage := d.server.Damage()
	if damage != nil {
		cfg.Logger.Warn("the log is damaged; copying from the other servers if they have everything", "error", damage)
	}
	d.life, d.stop = context.WithCancel(context.Background())
	d.mesh = peerconn.New(peerconn.Config{
		Self: d.self, Addr: cfg.Server.Addr, View: v, Dial: cfg.Dial, Deliver: d.deliver, Logger: cfg.Logger,
		Met: d.meet, Refused: func(id view.NodeID) { d.manager.Load().suspect(id) }, Strayed: func() { d.locked(d.server.Stray) },
		Introduce: d.history.introduced, Superseded: sync.OnceFunc(func() { d.supersede(v.Epoch) }), Stranger: cfg.Stranger,
	})
	if superseded {
		d.locked(d.server.Supersede)
	}
	if cfg.Server.Role.Manages() {
		if err := d.startManager(v); err != nil {
			d.stop()
			d.mesh.Close()
			_ = d.disk.Close(true) // the first error is the one to report
			return nil, err
		}
	}
	if d.manager.Load() == nil {
		d.history.introduce()
	}
	d.workers.Go(d.tick)
	d.workers.Go(d.write)
	d.workers.Go(d.work)
	d.workers.Go(d.saveViews)
	d.locked(func() {})
	return d, nil
}

// locked runs f on the server, and then sends what that gave rise to.
func (d *Driver) locked(f func()) {
	d.mu.Lock()
	f()
	d.unlock()
}

func (d *Driver) unlock() {
	if !d.closed {
		d.server.Flush()
	}
	write, busy := d.server.WantsWrite(), d.server.Busy()
	var few [8]frameconn.Outlet
	writers := append(few[:0], d.unflushed...)
	clear(d.unflushed)
	d.unflushed = d.unflushed[:0]
	d.clients.endRun()
	d.mu.Unlock()

	if write {
		d.wakeDisk.raise()
	}
	for _, w := range writers {
		w.Flush()
	}
	if busy {
		d.wakeWork.raise()
	}
}

func (d *Driver) meet(id view.NodeID) {
	d.manager.Load().reached(id)
	d.locked(func() { d.server.Meet(id) })
}

// deliver takes messages from a node, which may be this one.
func (d *Driver) deliver(from view.NodeID, batch []wire.Message) {
	d.mu.Lock()
	for _, m := range batch {
		if heartbeat, ok := m.(*wire.Heartbeat); ok {
			d.manager.Load().hear(from, heartbeat)
		} else {
			d.server.Receive(from, m)
		}
	}
	d.unlock()
}

// ServePeer serves a connection that was dialled with wire.TagPeer.
func (d *Driver) ServePeer(conn net.Conn) { d.mesh.Serve(conn) }

// ServeConsensus takes over a connection that was dialled with wire.TagConsensus.
func (d *Driver) ServeConsensus(conn net.Conn) {
	m := d.manager.Load()
	if m == nil {
		frameconn.Abort(conn)
		return
	}
	m.transport.Serve(conn)
}

// output is the Driver as its server sees it. The lock is held.
type output Driver

func (o *output) Send(to view.NodeID, m wire.Message) {
	if to == o.self {
		if heartbeat, ok := m.(*wire.Heartbeat); ok {
			o.manager.Load().hear(to, heartbeat)
		}
		return
	}
	w := o.mesh.Send(to, m)
	if w != nil {
		(*Driver)(o).flushLater(w)
	}
}

// flushLater makes sure that out is flushed once the lock is free.
func (d *Driver) flushLater(out frameconn.Outlet) {
	if out.Claim() {
		d.unflushed = append(d.unflushed, out)
	}
}

func (o *output) Reply(to executor.Origin, m *wire.Reply) { (*Driver)(o).reply(to, m) }

func (o *output) Adopt(v *view.View) {
	d := (*Driver)(o)
	d.mesh.SetView(v)
	d.manager.Load().follow(v.Settings)
	d.history.adopted(v)
	if d.viewLogger.tell(v) {
		d.broadcast(&wire.NewView{View: v})
	}
	d.wakeSaver.raise()
}

func (o *output) Notify(n wire.Notice) {
	o.history.strayed.Store(o.server.Strayed())
	o.viewLogger.notice(n)
	(*Driver)(o).broadcast(&n)
}

func (o *output) Now() time.Duration {
	if o.pulseTime != 0 {
		return o.pulseTime
	}
	return uptime.Now()
}

func (*output) Mark(string) {}
