package httpapi

import (
	_ "embed" // for openapi.json
	"encoding/json"

	"tuplespace.example/tsd/internal/dashboard"
	"tuplespace.example/tsd/internal/metrics"
	"tuplespace.example/tsd/internal/wire"
)

//go:embed openapi.json
var openAPI json.RawMessage

func (c *call) status() error { return c.reply(c.api.Status(), nil) }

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
