package httpapi

import (
	"cmp"
	"io"
	"runtime/pprof"
	"runtime/trace"
	"strconv"
	"time"

	"tuplespace.example/tsd/internal/protocol/wire"
)

const maxProfileSeconds = 300

// profile serves the runtime's profiles. Importing net/http/pprof would also put
// them, unguarded, on the default mux of any program that embeds a node.
func (c *call) profile() error {
	if err := c.who.Check(wire.AdminRight, "a profile", ""); err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "application/octet-stream")
	name := c.r.PathValue("profile")
	switch name {
	case "profile":
		return c.record(pprof.StartCPUProfile, pprof.StopCPUProfile, "30")
	case "trace":
		return c.record(trace.Start, trace.Stop, "1")
	}
	p := pprof.Lookup(name)
	if p == nil {
		return wire.Errorf(wire.NotFound, "there is no profile %.40q; try profile, trace, heap, allocs or goroutine", name)
	}
	debug, _ := strconv.Atoi(c.query.Get("debug"))
	if debug > 0 {
		c.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	}
	_ = p.WriteTo(c.w, debug) // it fails only if the caller has gone
	return nil
}

// record runs a profiler for the seconds that the URL names.
func (c *call) record(start func(io.Writer) error, stop func(), defaultSeconds string) error {
	seconds, err := strconv.Atoi(cmp.Or(c.query.Get("seconds"), defaultSeconds))
	if err != nil || seconds < 1 || seconds > maxProfileSeconds {
		return invalid("seconds must be a whole number from 1 to %d", maxProfileSeconds)
	}
	length := time.Duration(seconds) * time.Second
	c.setReplyDeadline(time.Now().Add(length + replyTimeout))
	if err := start(c.w); err != nil {
		return wire.Errorf(wire.Refused, "cannot start the profile: %v", err)
	}
	defer stop()
	select {
	case <-time.After(length):
	case <-c.r.Context().Done():
	case <-c.api.Service.Stopping():
	}
	return nil
}
