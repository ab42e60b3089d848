package sim

import (
	"fmt"
	"math"
	"time"

	"tuplespace.example/tsd/internal/dataplane/executor"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// probeConn is the connection on which the oracle itself asks. A client would
// soon hear of the new view and go elsewhere, and so hide a stale answer.
const probeConn = math.MaxUint64

// probeLeases reads a bucket at the nodes that have missed a view which has now
// committed. None of them may answer, now or later.
func (o *oracle) probeLeases(bucket int, since uint64) {
	for _, m := range o.machines {
		p := m.process
		if p == nil || p.server == nil || p.server.View().Buckets[bucket].Since >= since {
			continue
		}
		for _, wait := range []time.Duration{0, failureTimeout / 4, failureTimeout} {
			p.later(wait, func() { o.probe(p, bucket, since) })
		}
	}
}

// A probe is a read that only a node which has a bucket's view may answer.
type probe struct {
	bucket int
	since  uint64
}

func (o *oracle) probe(p *process, bucket int, since uint64) {
	v := p.server.View()
	if v.Buckets[bucket].Since >= since || !p.server.Replica(bucket).Active() {
		return
	}
	r := &wire.Request{Op: wire.OpCount, View: v.Number, Space: "probe", Template: everything}
	for i := 0; v.BucketOf(r.Space) != bucket; i++ {
		r.Space = fmt.Sprint("probe", i)
	}
	template, _ := r.Compile() // It is valid.
	o.mark("dropped node is asked to read")
	o.probes = append(o.probes, probe{bucket, since})
	p.server.Request(executor.Origin{Conn: probeConn, ID: uint64(len(o.probes))}, r, template)
}

func (o *oracle) probed(p *process, m *wire.Reply) {
	var result wire.Result
	if err := codec.Decode(m.Result, &result); err != nil {
		o.failf("a result does not decode: %v", err)
	}
	asked := o.probes[m.ID-1]
	since := p.server.View().Buckets[asked.bucket].Since
	if result.Code == wire.OK && since < asked.since {
		o.failf("%v answers a read of bucket %d in view %d, after view %d has committed", p.machine, asked.bucket, since, asked.since)
	}
}
