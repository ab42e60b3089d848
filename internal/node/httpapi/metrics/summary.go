package metrics

import (
	"crypto/rand"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Summary is what the dashboard plots. Its counts only grow, so a rate or a
// percentile comes from the difference between two summaries.
type Summary struct {
	Writes uint64 `json:"writes"`
	Reads  uint64 `json:"reads"`
	// Latency counts the writes and reads that did not wait for a match.
	Latency  []Bin `json:"latency"`
	Tuples   int   `json:"tuples"`
	Bytes    int64 `json:"bytes"`
	MaxBytes int64 `json:"max_bytes"`
	// Process tells whose counts these are. Behind a balancer, the next summary
	// may be another node's.
	Process string `json:"process"`
}

var process = rand.Text()

// Bin counts the requests that took under Seconds, and longer than those of the
// bin before. The last also has all that were slower.
type Bin struct {
	Seconds float64 `json:"seconds"`
	Count   uint64  `json:"count"`
}

// Summarize adds up the operations that put, take or read tuples. It leaves out
// those that watch or describe a space, which an open dashboard sends all the time.
func Summarize(s adminapi.Stats) Summary {
	sum := Summary{Process: process, Latency: make([]Bin, len(s.Syncs.Counts)), Tuples: s.Tuples, Bytes: s.Bytes, MaxBytes: s.MaxBytes}
	for op := wire.OpOut; int(op) < len(s.Latency); op++ {
		switch {
		case op.Writes():
			sum.Writes += answered(&s, op)
		case op == wire.OpRd || op == wire.OpCount || op == wire.OpScan:
			sum.Reads += answered(&s, op)
		default:
			continue
		}
		for i, n := range s.Latency[op].Counts {
			sum.Latency[i] = Bin{Seconds: adminapi.Bound(i).Seconds(), Count: sum.Latency[i].Count + n}
		}
	}
	return sum
}
