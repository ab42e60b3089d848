package httpapi

import (
	_ "embed" // for openapi.json
	"encoding/json"

	"tuplespace.example/tsd/internal/node/httpapi/dashboard"
	"tuplespace.example/tsd/internal/node/httpapi/metrics"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/wire"
)

//go:embed openapi.json
var openAPI json.RawMessage

// status has empty lists, never null, for a node that is in no cluster yet.
func (c *call) status() error {
	s := c.api.Status()
	s.Nodes, s.History = append([]admin.Node{}, s.Nodes...), append([]admin.Change{}, s.History...)
	return c.reply(s, nil)
}

func (c *call) stats() error { return c.reply(metrics.Summarize(c.api.Stats()), nil) }

func (c *call) scrape() error {
	c.api.metrics.ServeHTTP(c.w, c.r)
	return nil
}

func (c *call) healthy() error { return c.reply(struct{}{}, nil) }

func (c *call) ready() error {
	if err := c.api.Ready(); err != nil {
		return wire.Errorf(wire.Unavailable, "%v", err)
	}
	return c.reply(struct{}{}, nil)
}

func (c *call) openAPI() error { return c.reply(openAPI, nil) }

func (c *call) dashboard() error {
	if !dashboard.Serve(c.w, c.r.PathValue("file")) {
		return noRoute(c.r)
	}
	return nil
}
