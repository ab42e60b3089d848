package httpapi

import (
	"context"
	_ "embed" // for openapi.json
	"encoding/json"
	"time"

	"tuplespace.example/tsd/internal/node/httpapi/dashboard"
	"tuplespace.example/tsd/internal/node/httpapi/metrics"
	"tuplespace.example/tsd/internal/node/service"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/wire"
)

//go:embed openapi.json
var openAPI json.RawMessage

// status has empty lists, never null, for a node that is in no cluster yet.
func (c *call) status() error {
	s := c.api.Status()
	s.Nodes, s.History = append([]adminapi.Node{}, s.Nodes...), append([]adminapi.Change{}, s.History...)
	return c.reply(s, nil)
}

func (c *call) stats() error { return c.reply(metrics.Summarize(c.api.Stats()), nil) }

// stats adds what the front end holds to what the server has counted.
func (a *api) stats() adminapi.Stats {
	s := a.Stats()
	s.Connections += int(a.conns.open.Load())
	requests, replies := adminapi.Usage{Part: "requests"}, adminapi.Usage{Part: "replies"}
	requests.Used, requests.Limit = a.Budget.Requests.Usage()
	replies.Used, replies.Limit = a.Budget.Replies.Usage()
	s.Budget = append(s.Budget, requests, replies)
	return s
}

// scrapeTimeout is how long a scrape waits for the spaces. The other metrics are
// needed most when buckets do not answer.
const scrapeTimeout = 2 * time.Second

func (c *call) scrape() error {
	var spaces []wire.Space
	self := c.api.Self()
	if self != 0 {
		ctx, cancel := context.WithTimeout(c.r.Context(), scrapeTimeout)
		defer cancel()
		spaces = c.api.Service.SpacesLedBy(ctx, &c.who, self)
	}
	c.api.metrics.Serve(c.w, c.r, spaces)
	return nil
}

func (c *call) healthy() error { return c.reply(struct{}{}, nil) }

type readyReply struct {
	// Full says why the node refuses to add tuples. It is ready all the same, or a
	// balancer would keep away the takes that make room.
	Full string `json:"full,omitempty"`
}

func (c *call) ready() error {
	select {
	case <-c.api.Service.Stopping():
		return service.ErrStopping
	default:
	}
	if err := c.api.Ready(); err != nil {
		return wire.Errorf(wire.Unavailable, "%v", err)
	}
	var reply readyReply
	if c.api.Stats().Full {
		reply.Full = "it is full"
		status := c.api.Status()
		for _, n := range status.Nodes {
			if n.ID == status.Node && n.Trouble != "" {
				reply.Full = n.Trouble
			}
		}
	}
	return c.reply(reply, nil)
}

func (c *call) openAPI() error { return c.reply(openAPI, nil) }

func (c *call) dashboard() error {
	if !dashboard.Serve(c.w, c.r.PathValue("file")) {
		return noRoute(c.r)
	}
	return nil
}
