package httpapi

import (
	"bytes"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/tuplespace"
)

type spaceReply struct {
	Name         spaceName `json:"name"`
	Tuples       int       `json:"tuples"`
	Held         int       `json:"held"`
	Delayed      int       `json:"delayed"`
	Oldest       seconds   `json:"oldest"`
	Added        uint64    `json:"added"`
	Removed      uint64    `json:"removed"`
	Bytes        int64     `json:"bytes"`
	Waiters      int       `json:"waiters"`
	Transactions int       `json:"transactions"`
}

func describeSpace(s wire.Space) spaceReply {
	return spaceReply{
		Name: spaceName(s.Name), Tuples: s.Tuples, Held: s.Held, Delayed: s.Delayed, Oldest: seconds(s.Oldest),
		Added: s.Added, Removed: s.Removed, Bytes: s.Bytes, Waiters: s.Waiters, Transactions: s.Transactions,
	}
}

// spaceName is written as a tuple's strings are. Package json would leave some
// terminal controls in it unescaped.
type spaceName string

func (n spaceName) MarshalJSON() ([]byte, error) {
	array, err := tuplespace.Tuple{string(n)}.MarshalJSON()
	return bytes.Trim(array, "[]"), err
}

type placedReply struct {
	spaceReply
	Primary  string   `json:"primary"`
	Replicas []string `json:"replicas"`
}

func (c *call) describe() error {
	result, err := c.do(&wire.Request{Op: wire.OpSpace, Detail: true})
	if err != nil {
		return err
	}
	v, err := c.api.Service.View(c.r.Context(), &c.who)
	if err != nil {
		return err
	}
	p := v.Buckets[v.BucketOf(c.space)]
	reply := placedReply{spaceReply{Name: spaceName(c.space)}, v.Addr(p.Primary), v.Addrs(p.Members)}
	if len(result.Spaces) > 0 {
		reply.spaceReply = describeSpace(result.Spaces[0])
	}
	return c.reply(reply, nil)
}

type spacesReply struct {
	Spaces []spaceReply `json:"spaces"`
	More   bool         `json:"more,omitempty"`
}

func (c *call) list() (err error) {
	size := wire.MaxTuples
	if c.query.Has("max") {
		size, err = parseMax(c.query.Get("max"))
	}
	if err != nil {
		return err
	}
	spaces, more, err := c.api.Service.Spaces(c.r.Context(), &c.who, c.query.Get("after"), size)
	reply := spacesReply{Spaces: make([]spaceReply, len(spaces)), More: more}
	for i, s := range spaces {
		reply.Spaces[i] = describeSpace(s)
	}
	return c.reply(reply, err)
}
