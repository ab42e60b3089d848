package driver

import (
	"errors"
	"sync/atomic"
	"time"

	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/frameconn"
	"tuplespace.example/tsd/internal/transport/inflight"
	"tuplespace.example/tsd/internal/transport/portmux"
)

// clientSilence is how long a client may go without finishing a frame. An idle one
// pings more often than that, so one that vanished leaves no waiters.
const clientSilence = 30 * time.Second

// socket is a client that speaks the binary protocol.
type socket struct {
	*portmux.Client
	who    service.Caller
	writer *frameconn.Writer
	budget *inflight.Budget

	// The driver's lock guards these. slowed is set while it is the node that does not
	// listen, rather than the client that does not speak.
	heard  time.Duration
	slowed bool

	// paced counts the small replies that the client must have in a row before it may
	// again send reads in batches. Meanwhile answered has the ID of its latest reply.
	paced    atomic.Int32
	answered chan uint64

	// The rest is the reading goroutine's, and concerns the frame that is arriving.
	arrived    int
	claim      inflight.Claim
	lastNotice time.Time
}

func (s *socket) silent(now time.Duration) bool { return !s.slowed && now-s.heard > clientSilence }

// ServeClient serves a client's connection until it ends. What it sends and is sent
// counts in budget.
func (d *Driver) ServeClient(pc *portmux.Client, budget *inflight.Budget) {
	v := d.View()
	if pc.Hello.Cluster != 0 && pc.Hello.Cluster != v.Cluster {
		frameconn.Refuse(pc.Conn, wire.Errorf(wire.Refused, "it belongs to another cluster"))
		return
	}
	if pc.Node && pc.Version < v.ClusterVersion {
		// A newcomer would save the view in its own format, which would pass for another history.
		frameconn.Refuse(pc.Conn, wire.TooOld(v.ClusterVersion, pc.Version))
		return
	}
	if pc.Hello.Through != "" {
		d.tunnel(pc, v)
		return
	}
	s := &socket{
		Client: pc, who: service.Caller{Grant: pc.Grant, Node: pc.Node}, writer: frameconn.NewWriter(pc.Conn, pc.Version),
		budget: budget, claim: inflight.Claim{Account: &budget.Requests}, answered: make(chan uint64, 1),
	}
	c := &client{out: s.writer, socket: s, hangUp: func() { frameconn.Abort(pc.Conn) }}
	if pc.Welcome(d.welcome(v)) != nil || !d.register(c) {
		return
	}
	pc.Tap(func(bytes int) error { return d.meter(c, bytes) })
	err := d.read(c)
	d.unregister(c)
	if errors.Is(err, wire.ErrFrame) {
		s.writer.Send(&wire.Notice{Goodbye: true, Reason: err.Error()})
		s.writer.Flush()
		s.writer.Drain()
	}
}

func (d *Driver) welcome(v *view.View) wire.Welcome {
	return wire.Welcome{Cluster: v.Cluster, Epoch: v.Epoch, Node: d.self}
}

func (d *Driver) tunnel(pc *portmux.Client, v *view.View) {
	n := v.Find(pc.Hello.Through)
	if n == nil || n.Addr != pc.Hello.Through || !n.Up() {
		frameconn.Refuse(pc.Conn, wire.Errorf(wire.Unavailable, "it is not a node that is up"))
		return
	}
	pc.Tunnel(d.life)
}

// read submits the client's requests, a batch at a time, until its connection fails.
func (d *Driver) read(c *client) error {
	s := c.socket
	var batch []wire.Message
	var requests []admitted
	for {
		var err error
		batch, err = s.Reader.ReadBatch(batch[:0])
		pinged := false
		for _, m := range batch {
			switch m := m.(type) {
			case *wire.Request:
				if r, ok := d.admit(s, m); ok {
					requests = append(requests, r)
				}
			case *wire.Ping:
				pinged = true
			default:
				err = errors.Join(wire.ErrFrame, errors.New("a client may send only requests and pings"))
			}
		}
		if s.paced.Load() > 0 {
			d.submitSlowly(c, requests, pinged)
		} else {
			d.submit(c, requests, pinged)
		}
		s.claim.Release()
		s.arrived = 0
		if err != nil {
			return err
		}
		clear(batch)
		clear(requests)
		requests = requests[:0]
		d.awaitReader(c)
	}
}

// admit does all that needs no lock, and answers what is not for the server.
func (d *Driver) admit(s *socket, r *wire.Request) (_ admitted, ok bool) {
	if r.Mode == wire.Withdraw {
		return admitted{Request: r}, r.Op.OnSpace() || r.Op.OnBucket() // it can touch only this connection's calls
	}
	template, err := s.who.Admit(r)
	var result *wire.Result
	switch {
	case err != nil:
		result = err.Result()
	case r.Op.OnNode():
		result = d.cfg.Operate(d.life, r)
	default:
		return admitted{r, template}, true
	}
	s.writer.SendReply(&wire.Reply{ID: r.ID, Result: result.Encode()}, &s.budget.Replies)
	s.writer.Flush()
	return admitted{}, false
}
