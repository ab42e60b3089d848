// Package host runs one incarnation of a node: the goroutines, sockets, clock and
// disk around the pure server and manager. It decides nothing.
//
// One lock guards the server. Whoever has input takes the lock, steps the server,
// and then writes the output to the sockets itself, so a request crosses no
// goroutine on its way. Nothing waits for a socket or the disk while
// the lock is held.
package host

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/dataplane/server"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/storage/datadir"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/peerconn"
)

// Config describes an incarnation.
type Config struct {
	// Dir has a view, and is the Host's until Close returns.
	Dir    *datadir.Dir
	Server server.Config
	// Dial opens an authenticated connection to a node.
	Dial func(ctx context.Context, addr string, tag byte) (net.Conn, error)
	// Seeds returns addresses at which to look for nodes that have moved.
	Seeds func() []string
	// Operate runs an operation on the node.
	Operate func(context.Context, *wire.Request) *wire.Result
	Logger  *slog.Logger
}

// Host is safe for concurrent use.
type Host struct {
	cfg     Config
	self    view.NodeID
	started time.Time
	life    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	// Each of these wakes a goroutine.
	wakeDisk, wakeWork, wakeSaver signal

	mesh    *mesh.Mesh
	disk    *server.Disk
	manager *managerShell // nil on a node that is only a server

	ended sync.Once
	done  chan struct{}
	err   error

	mu      sync.Mutex
	server  *server.Server
	clients clients
	// unflushed are the sockets written to since the lock was taken.
	unflushed []*socket.Writer
	// pulseTime stands in for the clock during a pulse, which asks for it often.
	pulseTime time.Duration
	story     story
	stats     admin.Stats
	diskErr   error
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
func Start(cfg Config) (*Host, error) {
	h := &Host{
		cfg: cfg, self: cfg.Dir.ID(), started: time.Now(), done: make(chan struct{}),
		wakeDisk: make(signal, 1), wakeWork: make(signal, 1), wakeSaver: make(signal, 1),
	}
	v := cfg.Dir.View()
	h.story = newStory(cfg.Logger, v)
	var err error
	if h.server, h.disk, err = server.Open(cfg.Dir, cfg.Server, (*output)(h)); err != nil {
		return nil, err
	}
	if damage := h.server.Damage(); damage != nil {
		cfg.Logger.Warn("the log is damaged; copying from the other servers if they have everything", "error", damage)
	}
	h.life, h.stop = context.WithCancel(context.Background())
	h.mesh = mesh.New(mesh.Config{
		Self: h.self, Addr: cfg.Server.Addr, View: v, Dial: cfg.Dial, Deliver: h.deliver, Logger: cfg.Logger,
		Met: func(id view.NodeID) { h.locked(func() { h.server.Meet(id) }) },
	})
	if cfg.Server.Role.Manages() {
		h.manager = newManagerShell(h, v)
		if err := h.manager.open(cfg.Dir.ConsensusPath()); err != nil {
			h.stop()
			h.mesh.Close()
			_ = h.disk.Close(true) // the first error is the one to report
			return nil, err
		}
		h.workers.Go(h.manager.run)
	}
	h.workers.Go(func() { h.tick(v.Settings) })
	h.workers.Go(h.write)
	h.workers.Go(h.work)
	h.workers.Go(h.saveViews)
	h.locked(func() {})
	return h, nil
}

// locked runs f on the server, and then sends what that gave rise to.
func (h *Host) locked(f func()) {
	h.mu.Lock()
	f()
	h.unlock()
}

func (h *Host) unlock() {
	if !h.closed {
		h.server.Flush()
	}
	write, busy := h.server.WantsWrite(), h.server.Busy()
	var few [8]*socket.Writer
	writers := append(few[:0], h.unflushed...)
	clear(h.unflushed)
	h.unflushed = h.unflushed[:0]
	h.clients.endRun()
	h.mu.Unlock()

	if write {
		h.wakeDisk.raise()
	}
	for _, w := range writers {
		w.Flush()
	}
	if busy {
		h.wakeWork.raise()
	}
}

// deliver takes messages from a node, which may be this one.
func (h *Host) deliver(from view.NodeID, batch []wire.Message) {
	h.mu.Lock()
	for _, m := range batch {
		if beat, ok := m.(*wire.Beat); ok {
			h.manager.hear(from, beat)
		} else {
			h.server.Receive(from, m)
		}
	}
	h.unlock()
}

// ServePeer serves a connection that was dialled with wire.TagPeer.
func (h *Host) ServePeer(conn net.Conn) { h.mesh.Serve(conn) }

// ServeConsensus takes over a connection that was dialled with wire.TagConsensus.
func (h *Host) ServeConsensus(conn net.Conn) {
	if h.manager == nil {
		socket.Abort(conn)
		return
	}
	h.manager.transport.Serve(conn)
}

// output is the Host as its server sees it. The lock is held.
type output Host

func (o *output) Send(to view.NodeID, m wire.Message) {
	if to != o.self {
		(*Host)(o).flushLater(o.mesh.Send(to, m))
	} else if beat, ok := m.(*wire.Beat); ok {
		o.manager.hear(to, beat)
	}
}

func (h *Host) flushLater(w *socket.Writer) {
	if w == nil {
		return
	}
	// Peers are few, and come up again and again. Flushing one twice is harmless.
	for _, other := range h.unflushed[:min(len(h.unflushed), 16)] {
		if other == w {
			return
		}
	}
	h.unflushed = append(h.unflushed, w)
}

func (o *output) Reply(to arbiter.Origin, m *wire.Reply) { (*Host)(o).reply(to, m) }

func (o *output) Adopt(v *view.View) {
	h := (*Host)(o)
	h.mesh.SetView(v)
	if h.story.tell(v) {
		h.broadcast(&wire.NewView{View: v})
	}
	h.wakeSaver.raise()
}

func (o *output) Notify(n wire.Notice) {
	o.story.notice(n)
	(*Host)(o).broadcast(&n)
}

func (o *output) Now() time.Duration {
	if o.pulseTime != 0 {
		return o.pulseTime
	}
	return uptime()
}

func (*output) Mark(string) {}
