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
	result, err := c.do(r)
	ids := []string{}
	if result.Code == wire.OK && r.Tx == 0 { // staged tuples get their IDs at the commit
		for i := range result.Count {
			ids = append(ids, formatID(result.ID+uint64(i)))
		}
	}
	return c.reply(map[string]any{"ids": ids}, err)
}

// match serves in, inp, rd and rdp.
func match(op wire.Op, mode wire.Mode) func(*call) error {
	return func(c *call) error {
		r, timeout := c.matchRequest(op), c.body.duration("timeout", defaultTimeout)
		var result wire.Result
		var err error
		if mode == wire.Wait && timeout > 0 {
			ctx, done := c.linger()
			defer done()
			result, err = c.await(ctx, r, timeout)
		} else {
			result, err = c.do(r)
		}
		if err != nil {
			return err
		}
		return c.reply(c.matches(r, result))
	}
}

func (c *call) matchRequest(op wire.Op) *wire.Request {
	b := &c.body
	b.require("template")
	r := &wire.Request{Op: op, Template: b.template("template"), Max: b.max(), Tx: b.id("tx")}
	if b.has("lease") {
		if b.has("tx") {
			b.reject(invalid("give tx to take in an open transaction, or lease to open one, but not both"))
		}
		r.Begin, r.Tx, r.TTL = true, c.newTx(), b.duration("lease", 0)
	}
	return r
}

type matchesReply struct {
	Matches []matchReply `json:"matches"`
	Tx      uint64       `json:"tx,string,omitempty"`
	More    bool         `json:"more,omitempty"`
}

func (c *call) matches(r *wire.Request, result wire.Result) (reply matchesReply, err error) {
	reply = matchesReply{Matches: make([]matchReply, len(result.Matches)), More: result.More}
	if r.Begin && len(result.Matches) > 0 {
		reply.Tx = r.Tx
	}
	for i, m := range result.Matches {
		if reply.Matches[i], err = c.form.match(m); err != nil {
			break
		}
	}
	return reply, err
}

func (c *call) count() error {
	c.body.require("template")
	result, err := c.do(&wire.Request{Op: wire.OpCount, Template: c.body.template("template")})
	return c.reply(map[string]any{"count": result.Count}, err)
}

func (c *call) renew() error {
	c.body.require("id", "ttl")
	return c.perform(&wire.Request{Op: wire.OpRenew, Target: c.body.id("id"), TTL: c.body.duration("ttl", 0)})
}

func (c *call) cancel() error {
	c.body.require("id")
	return c.perform(&wire.Request{Op: wire.OpCancel, Target: c.body.id("id")})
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
		return c.perform(&wire.Request{Op: op, Tx: tx, Tuples: c.body.tuples()})
	}
}

// perform runs a request that has nothing to report but its success.
func (c *call) perform(r *wire.Request) error {
	_, err := c.do(r)
	return c.reply(struct{}{}, err)
}
