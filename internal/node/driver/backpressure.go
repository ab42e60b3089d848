package driver

import (
	"errors"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/inflight"
)

// A small request can have a large reply, and a client can send thousands before it
// reads one. Three rules bound what the node then holds, and disconnect nobody:
//
//   - No request is read while the client has more than pauseBacklog unread.
//   - Requests that were read earlier may add to that. Past dropBacklog, or when the
//     node's budget is spent, a read's reply is dropped and the client told to ask again.
//   - A client that was told so gets one read answered at a time, or the same replies
//     would be made and dropped over and over.
const (
	pauseBacklog = 4 << 20
	dropBacklog  = 16 << 20
	// paceReplies small replies in a row show that a client is done with large ones.
	paceReplies = 16
	// paceTimeout is how long a read that is slow holds up the next.
	paceTimeout = 100 * time.Millisecond
	// noticeInterval is how often a client hears from the node while a long frame of
	// its own arrives. Its pings are behind that frame, and it hangs up on silence.
	noticeInterval = 200 * time.Millisecond
)

var (
	askAgain  = (&wire.Result{Code: wire.Retry, Message: "too many large replies are waiting to be read"}).Encode()
	errNoRoom = errors.Join(wire.ErrFrame, errors.New("the node has no room for another large request"))
)

// reply queues the server's answer, unless there is no room. The driver's lock is held.
func (s *socket) reply(to executor.Origin, m *wire.Reply) {
	large, paced := len(m.Result) > inflight.Free, s.paced.Load() > 0
	switch {
	case large && s.mustDrop(to):
		m = &wire.Reply{ID: m.ID, Result: askAgain}
		s.paced.Store(paceReplies)
	case large && paced:
		s.paced.Store(paceReplies)
	case paced:
		s.paced.Add(-1)
	}
	s.writer.SendReply(m, &s.budget.Replies)
	if paced {
		select {
		case <-s.answered: // only the latest is of interest
		default:
		}
		s.answered <- m.ID
	}
}

func (s *socket) mustDrop(to executor.Origin) bool {
	// A take cannot be undone. A reader that waited has been promised its tuple before
	// any taker gets it, and shares the reply with all who waited for the same.
	if to.Op.Writes() || to.Waited && to.Op == wire.OpRd {
		return false
	}
	used, limit := s.budget.Replies.Usage()
	if to.Op == wire.OpScan {
		// A scan's last page may not be there to read again, so it is the last to be dropped.
		return used >= 2*limit
	}
	return used >= limit || s.writer.Backlog() >= dropBacklog
}

// submitSlowly is submit for a client that has had a reply dropped.
func (d *Driver) submitSlowly(c *client, requests []admitted, pinged bool) {
	s := c.socket
	for i, r := range requests {
		// Once submitted, the request is the server's to change.
		id, reads := r.ID, !r.Op.Writes() && r.Mode == wire.Now
		d.submit(c, requests[i:i+1], true)
		if reads && s.paced.Load() > 0 {
			s.awaitAnswer(id)
		}
		d.awaitReader(c)
	}
	d.submit(c, nil, pinged)
}

func (s *socket) awaitAnswer(id uint64) {
	timeout := time.NewTimer(paceTimeout)
	defer timeout.Stop()
	for {
		select {
		case answered := <-s.answered:
			if answered == id {
				return
			}
		case <-timeout.C:
			return
		}
	}
}

// awaitReader returns once the client has read enough of its replies. One that has
// stopped reading is disconnected by its writer.
func (d *Driver) awaitReader(c *client) {
	s := c.socket
	backlog := s.writer.Backlog()
	if backlog <= inflight.Free {
		return
	}
	allowed := pauseBacklog
	if s.budget.Replies.Full() {
		allowed = inflight.Free
	}
	if backlog > allowed {
		d.locked(func() { s.slowed = true })
		s.writer.Wait(allowed)
		d.submit(c, nil, false)
	}
}

// meter counts bytes of the frame that is arriving, and waits for room if it is large.
func (d *Driver) meter(c *client, bytes int) error {
	s := c.socket
	s.arrived += bytes
	if s.arrived <= inflight.Free {
		return nil
	}
	if s.Node {
		// Two nodes that waited to read what each forwards to the other would wait for ever.
		s.claim.Add(bytes)
	} else if !d.awaitRoom(c, bytes) {
		return errNoRoom
	}
	if time.Since(s.lastNotice) >= noticeInterval {
		s.lastNotice = time.Now()
		d.locked(func() { d.send(c, new(d.server.Notice())) })
	}
	return nil
}

func (d *Driver) awaitRoom(c *client, bytes int) bool {
	for range clientSilence / noticeInterval {
		if c.socket.claim.Grow(d.life, bytes, noticeInterval) {
			return true
		}
		d.submit(c, nil, true)
	}
	return false
}
