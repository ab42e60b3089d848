package retry

import (
	"container/list"
	"math"
	"strings"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// Call is one request and, once it is finished, its result.
type Call struct {
	// Request is an operation on a space or a bucket. The Caller fills in its ID
	// and View and, unless it is Keyed, its session.
	Request wire.Request
	Result  wire.Result
	// Value is the shell's.
	Value any
	// Lent marks a take without a key that may have to be undone. Once it is finished,
	// the shell must pass it to Keep or to PutBack.
	Lent bool

	place    *list.Element // in Caller.order, while in progress
	bucket   int
	probe    bool  // made by the Caller, to learn the bucket's position
	peer     *peer // where it awaits a reply, if anywhere
	sends    int
	refusals int
	// copies counts the messages sent for it that no server has declined to run.
	copies    int
	retryAt   int
	ticksLeft int    // ticks left without attention
	attended  int    // ticks in a row with it
	reason    string // the latest obstacle
	// answerBytes is the size of its answer, if that is OK or NoMatch.
	answerBytes int
}

// Start begins a call. It may be finished before Start returns.
func (c *Caller) Start(call *Call) {
	if len(c.calls) >= MaxCalls {
		call.Result = *wire.Errorf(wire.Limit, "this client has %d calls in progress, which is the limit", MaxCalls).Result()
		c.out.Finish(call)
		return
	}
	c.add(call)
	c.dispatch(call)
}

func (c *Caller) add(call *Call) {
	c.lastID++
	call.Request.ID = c.lastID
	call.ticksLeft = c.timeoutTicks()
	call.place = c.order.PushBack(call)
	c.calls[c.lastID] = call
}

func (c *Caller) timeoutTicks() int { return int(c.cfg.Patience / TickInterval) }

func (call *Call) usesSlot() bool { return call.Request.Op.Writes() && !call.Request.Keyed }

// StopWaiting makes a waiting call answer with what there is now.
func (c *Caller) StopWaiting(call *Call) {
	if call.place != nil && call.Request.Mode == wire.Wait {
		c.changeMode(call, wire.Now)
	}
}

// Abandon gives a call up. A write that was sent goes on, for a bounded grace,
// until a server says whether it took effect.
func (c *Caller) Abandon(call *Call) {
	switch {
	case call.place == nil:
	case call.usesSlot() && call.sends > 0:
		call.ticksLeft = min(call.ticksLeft, graceTicks)
		c.changeMode(call, wire.Abandon)
	case call.Request.Keyed && call.sends > 0:
		c.giveUp(call, "the caller went away")
	default:
		c.withdraw(call)
		c.fail(call, wire.Errorf(wire.Cancelled, "the call was cancelled"))
	}
}

// CancelWaits cancels every call that waits for a match.
func (c *Caller) CancelWaits() {
	c.each(func(call *Call) {
		if call.Request.Mode == wire.Wait {
			c.Abandon(call)
		}
	})
}

func (c *Caller) changeMode(call *Call, mode wire.Mode) {
	call.Request.Mode = mode
	if call.peer != nil {
		c.send(call, call.peer)
	}
}

// withdraw tells the call's server, if it has one, to forget it.
func (c *Caller) withdraw(call *Call) {
	r := &call.Request
	if call.peer != nil {
		c.out.Send(call.peer.addr, &wire.Request{
			ID: r.ID, Op: r.Op, Mode: wire.Withdraw, Session: r.Session, Space: r.Space, Bucket: r.Bucket,
		})
	}
}

func (c *Caller) onReply(from *peer, m *wire.Reply) {
	call := c.calls[m.ID]
	if call == nil {
		return
	}
	result := &call.Result
	if err := c.coder.Decode(m.Result, result); err != nil {
		c.giveUp(call, "the reply from "+from.addr+" was malformed")
		return
	}
	switch result.Code {
	case wire.Retry:
		if result.WasNotRun() {
			call.copies--
		}
		if call.peer == from {
			c.onRefusal(call, result.Message)
		}
	case wire.Waiting:
		call.Request.After = m.Committed
	case wire.Denied, wire.Unauthenticated:
		c.deny(call, &wire.Error{Code: result.Code, Message: result.Message}, call.sends > 1)
	case wire.OK, wire.NoMatch:
		c.learnPosition(call.bucket, m.Committed)
		call.answerBytes = len(m.Result)
		probe := call.probe // once finished, the call is the shell's to reuse
		c.finish(call)
		if probe {
			c.dispatchIdle()
		}
	default:
		c.finish(call)
	}
}

// deny ends a call for its token, which may have been good for an earlier try.
func (c *Caller) deny(call *Call, err *wire.Error, triedBefore bool) {
	if triedBefore && call.Request.Op.Writes() {
		c.giveUp(call, err.Message)
		return
	}
	c.fail(call, err)
}

func (c *Caller) onRefusal(call *Call, reason string) {
	call.refusals++
	c.detach(call, reason)
	call.retryAt = c.backoff(call.refusals)
	if call.refusals == 1 && c.cfg.Near != 0 {
		c.dispatch(call) // the near node may have passed where the primary would not
	}
}

// tickCall spends a call's timeout, and reports whether a server attends to it.
func (c *Caller) tickCall(call *Call) bool {
	const (
		settled = 30 // ticks of attention that restore a waiter's timeout
		slowly  = 12 // how much longer a server may take over a call that it has
	)
	attended := call.peer != nil && call.peer.healthy()
	call.attended++
	switch {
	case !attended || call.Request.Mode == wire.Abandon:
		call.attended = 0
		call.ticksLeft--
	case call.Request.Mode == wire.Wait && call.attended == settled:
		call.ticksLeft = c.timeoutTicks()
	case call.Request.Mode == wire.Now && call.attended%slowly == 0:
		call.ticksLeft--
	}
	if call.ticksLeft < 0 {
		c.giveUp(call, c.obstacle(call))
	} else if call.peer == nil && c.ticks >= call.retryAt {
		c.dispatch(call)
	}
	return attended
}

// obstacle says why a call has no answer.
func (c *Caller) obstacle(call *Call) string {
	switch {
	case call.peer != nil && call.peer.notice.Reason != "":
		return call.peer.notice.Reason
	case call.peer != nil:
		return call.peer.addr + " does not answer"
	case call.reason == "":
		return c.Trouble()
	}
	// If all the servers that answer are cut off, their word says more than a failed dial.
	for _, p := range c.peers.list {
		if p.state == open && p.notice.CutOff && !c.peers.any((*peer).healthy) && !strings.Contains(call.reason, p.addr) {
			return call.reason + "; " + p.notice.Reason
		}
	}
	return call.reason
}

func (c *Caller) giveUp(call *Call, reason string) {
	c.withdraw(call)
	// Under a retry key, some other call may have run the same write.
	if call.Request.Op.Writes() && call.sends > 0 && (call.copies > 0 || call.Request.Keyed) {
		c.fail(call, wire.Errorf(wire.Unknown, "the outcome is unknown: %s", reason))
		return
	}
	c.fail(call, wire.Errorf(wire.Unavailable, "the cluster is unavailable: %s", reason))
}

func (c *Caller) fail(call *Call, err *wire.Error) {
	call.Result = *err.Result()
	c.finish(call)
}

func (c *Caller) finish(call *Call) {
	c.detach(call, call.reason)
	c.order.Remove(call.place)
	call.place = nil
	delete(c.calls, call.Request.ID)
	if !call.Lent {
		c.Keep(call)
	}
	if call.probe {
		c.buckets[call.bucket].probe = nil
		return
	}
	c.out.Finish(call)
}

// Keep makes a finished call's result final. Its slot may then be used again, which
// overwrites the answer that the server has.
func (c *Caller) Keep(call *Call) {
	if call.usesSlot() && call.sends > 0 {
		c.noteAnswer(call)
		c.buckets[call.bucket].slots.release(call.Request.Session.Slot)
	}
}

// PutBack starts a finished take again, to undo whatever it took. That has no timeout,
// since the server's answer to the take is the last copy of the tuples.
func (c *Caller) PutBack(call *Call) {
	call.Lent = false
	call.Result = wire.Result{}
	call.answerBytes = 0
	call.Request.Mode = wire.PutBack
	c.add(call)
	call.ticksLeft = math.MaxInt
	c.dispatch(call)
}

// slots hands out the lowest number of session slots that will do in one bucket. The
// fewer there are, the sooner each answer is replaced by the next.
type slots struct {
	free []uint32
	made uint32
}

func (s *slots) take() uint32 {
	n := len(s.free)
	if n > 0 {
		slot := s.free[n-1]
		s.free = s.free[:n-1]
		return slot
	}
	s.made++
	return s.made
}

func (s *slots) release(slot uint32) { s.free = append(s.free, slot) }
