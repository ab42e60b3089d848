package httpapi

import (
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

const (
	defaultTimeout = 30 * time.Second
	defaultLease   = 30 * time.Second
)

func (c *call) out() error {
	b := &c.body
	b.require("tuples")
	r := &wire.Request{Op: wire.OpOut, Tuples: b.tuples(), Template: b.template("unless"), Tx: b.id("tx")}
	if b.has("unique") {
		if b.has("unless") {
			b.reject(invalid("give unless or unique, but not both"))
		}
		r.Template, r.Unique = b.template("unique"), true
	}
	result, err := c.do(r)
	ids := []string{}
	if result.Code == wire.OK && r.Tx == 0 { // staged tuples get their IDs at the commit
		for i := range result.Count {
			ids = append(ids, formatID(result.ID+uint64(i)))
		}
	}
	return c.reply(idsReply{ids}, err)
}

type idsReply struct {
	IDs []string `json:"ids"`
}

// match serves in, inp, rd and rdp.
func match(op wire.Op, mode wire.Mode) func(*call) error {
	return func(c *call) (err error) {
		r := c.matchRequest(op)
		var timeout time.Duration
		if mode == wire.Wait {
			timeout = c.body.duration("timeout", defaultTimeout)
		}
		if op == wire.OpIn && r.Max > 1 && c.api.Budget.Replies.Full() {
			r.Max = 1 // takes must go on, and what they have taken cannot be let go
		}
		if op == wire.OpIn && c.key == nil {
			return c.takeWithoutKey(r, timeout)
		}
		var result wire.Result
		if timeout > 0 {
			result, err = c.await(r, timeout)
		} else {
			result, err = c.do(r)
		}
		if err == nil && op == wire.OpRd {
			result, err = c.fit(r, result)
		}
		if err != nil {
			return err
		}
		return c.replyResult(r, result)
	}
}

// takeWithoutKey runs a take, which the service puts back unless the whole reply is
// handed to the network.
func (c *call) takeWithoutKey(r *wire.Request, timeout time.Duration) error {
	if c.body.err != nil {
		return c.body.err
	}
	c.dropBody()
	return c.api.Service.Take(c.r.Context(), &c.who, c.stamp(r), timeout, func(result wire.Result) error {
		// A write to a caller that has hung up succeeds, so that must be noticed first.
		if err := c.r.Context().Err(); err != nil {
			return err
		}
		return c.replyResult(r, result)
	})
}

func (c *call) replyResult(r *wire.Request, result wire.Result) error {
	var rest string
	if r.Begin && len(result.Matches) > 0 {
		rest = `,"tx":"` + formatID(r.Tx) + `"`
	}
	if result.More {
		rest += `,"more":true`
	}
	return c.replyMatches(result.Matches, rest)
}

func (c *call) matchRequest(op wire.Op) *wire.Request {
	b := &c.body
	b.require("template")
	r := &wire.Request{Op: op, Template: b.template("template"), Max: b.max(1), Tx: b.id("tx")}
	r.Order, r.Group, r.State = b.path("order"), b.path("group"), b.state()
	if b.has("lease") {
		if b.has("tx") {
			b.reject(invalid("give tx to take in an open transaction, or lease to open one, but not both"))
		}
		r.Begin, r.Tx, r.TTL = true, c.newTx(), b.duration("lease", 0)
	}
	return r
}

func (c *call) count() error {
	c.body.require("template")
	r := &wire.Request{Op: wire.OpCount, Template: c.body.template("template")}
	r.State = c.body.state()
	result, err := c.do(r)
	return c.reply(map[string]any{"count": result.Count}, err)
}

func (c *call) renew() error {
	c.body.require("id", "ttl")
	return c.perform(&wire.Request{Op: wire.OpRenew, TupleID: c.body.id("id"), TTL: c.body.duration("ttl", 0)})
}

func (c *call) cancel() error {
	c.body.require("id")
	r := &wire.Request{Op: wire.OpCancel, TupleID: c.body.id("id")}
	r.Force = c.body.flag("force", false)
	return c.perform(r)
}

func (c *call) begin() error {
	r := &wire.Request{Op: wire.OpBegin, Tx: c.newTx(), TTL: c.body.duration("lease", defaultLease)}
	_, err := c.do(r)
	return c.reply(map[string]any{"tx": formatID(r.Tx)}, err)
}

// inTx serves an operation on the transaction that the path names.
func inTx(op wire.Op) func(*call) error {
	return func(c *call) error {
		tx, err := parseID("the transaction in the path", c.r.PathValue("tx"))
		if err != nil {
			return err
		}
		b, r := &c.body, &wire.Request{Op: op, Tx: tx}
		switch op {
		case wire.OpCommit:
			r.Tuples, r.Force = b.tuples(), b.flag("force", false)
		case wire.OpAbort:
			r.Backoff, r.GiveBack = b.duration("delay", 0), !b.flag("attempt", true)
		}
		return c.perform(r)
	}
}

// perform runs a request that has nothing to report but its success.
func (c *call) perform(r *wire.Request) error {
	_, err := c.do(r)
	return c.reply(struct{}{}, err)
}
