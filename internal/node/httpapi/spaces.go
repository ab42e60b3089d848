package httpapi

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/internal/transport/auth"
	"tuplespace.example/tsd/tuplespace"
)

// bucketsAtOnce is how many buckets a listing asks at a time.
const bucketsAtOnce = 16

type spaceReply struct {
	Name         spaceName `json:"name"`
	Tuples       int       `json:"tuples"`
	Held         int       `json:"held"`
	Bytes        int64     `json:"bytes"`
	Waiters      int       `json:"waiters"`
	Transactions int       `json:"transactions"`
}

func describeSpace(s wire.Space) spaceReply {
	return spaceReply{spaceName(s.Name), s.Tuples, s.Held, s.Bytes, s.Waiters, s.Transactions}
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
	result, err := c.do(&wire.Request{Op: wire.OpSpace})
	if err != nil {
		return err
	}
	v := c.api.Link.View() // the link has one, since it has had an answer
	p := v.Buckets[v.BucketOf(c.space)]
	reply := placedReply{spaceReply{Name: spaceName(c.space)}, v.Addr(p.Primary), v.Addrs(p.Members)}
	if len(result.Spaces) > 0 {
		reply.spaceReply = describeSpace(result.Spaces[0])
	}
	return c.reply(reply, nil)
}

func (c *call) list() (err error) {
	page := &listing{Spaces: []spaceReply{}, max: wire.MaxTuples}
	if c.query.Has("max") {
		if page.max, err = parseMax(c.query.Get("max")); err != nil {
			return err
		}
	}
	if c.api.Link.View() == nil {
		if _, err := c.do(&wire.Request{Op: wire.OpPosition}); err != nil {
			return err
		}
	}
	group, ctx := errgroup.WithContext(c.r.Context())
	group.SetLimit(bucketsAtOnce)
	for bucket := range c.api.Link.View().Buckets {
		group.Go(func() error { return c.listBucket(ctx, bucket, page) })
	}
	return c.reply(page, group.Wait())
}

// listBucket adds the bucket's readable spaces, until no later one can be in the page.
func (c *call) listBucket(ctx context.Context, bucket int, page *listing) error {
	r := &wire.Request{Op: wire.OpSpaces, Target: uint64(bucket), Space: c.query.Get("after")}
	for found := 0; found <= page.max; {
		result, err := c.api.Link.Do(ctx, r)
		if err != nil || len(result.Spaces) == 0 {
			return err
		}
		r.Space = result.Spaces[len(result.Spaces)-1].Name
		readable := slices.DeleteFunc(result.Spaces, func(s wire.Space) bool { return !c.grant.Allows(auth.Read, s.Name) })
		page.add(readable)
		if found += len(readable); !result.More {
			break
		}
	}
	return nil
}

// listing keeps the first max spaces, by name, of those that it is given.
type listing struct {
	Spaces []spaceReply `json:"spaces"`
	More   bool         `json:"more,omitempty"`

	mu  sync.Mutex
	max int
}

func (l *listing) add(spaces []wire.Space) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range spaces {
		l.Spaces = append(l.Spaces, describeSpace(s))
	}
	slices.SortFunc(l.Spaces, func(a, b spaceReply) int { return cmp.Compare(a.Name, b.Name) })
	if len(l.Spaces) > l.max {
		l.Spaces, l.More = l.Spaces[:l.max], true
	}
}
