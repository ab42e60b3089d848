// Package metrics presents a node's counters, to Prometheus and to the
// dashboard. It counts nothing itself, so a request pays nothing for it, and it
// knows nothing of routes or tokens.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Handler serves a node's metrics, and those of its process. Its registry is its
// own, so that one process can hold many nodes.
type Handler struct{ registry *prometheus.Registry }

// NewHandler returns a Handler that calls stats for each scrape.
func NewHandler(stats func() adminapi.Stats) *Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector(stats),
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return &Handler{registry}
}

// Serve answers a scrape. spaces are those that this scraper may be told of.
func (h *Handler) Serve(w http.ResponseWriter, r *http.Request, spaces []wire.Space) {
	own := prometheus.NewRegistry()
	own.MustRegister(spaceCollector(spaces))
	promhttp.HandlerFor(prometheus.Gatherers{h.registry, own}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
}

var (
	requests = describe("requests_total", "Requests that this node answered.", "op")
	latency  = describe("request_duration_seconds", "Time from a request's arrival to its reply, if it did not wait for a match.", "op")
	syncs    = describe("sync_duration_seconds", "Time that a commit of the disk log takes.")
	parked   = describe("parked_seconds_total", "Time for which any bucket of this node was parked.")
	lag      = describe("follower_lag_entries", "Entries that a follower or learner has yet to acknowledge.", "follower")
	scans    = describe("scans_total", "Calls that read many tuples that were not their answer.")
	slow     = describe("slow_member", "1 for a node that is much slower than its peers, whether or not it is kept out for that.", "addr")
	slowBy   = describe("slow_member_write_seconds", "How long a write took on that member, and on the others.", "addr", "on")

	budgetUsed  = describe("budget_used_bytes", "Bytes that this node holds for callers, by the part of its budget.", "part")
	budgetLimit = describe("budget_limit_bytes", "The limit of each part of the budget.", "part")
	full        = describe("full", "1 while this node refuses to add tuples, for want of memory or disk.")

	viewNumber     = describe("view", "Number of the latest view that this node knows.")
	clusterVersion = describe("cluster_version", "The version of the cluster, which says what calls it can serve.")
	tuples         = describe("tuples", "Tuples in this node's copies.")
	bytes          = describe("bytes", "Bytes in this node's copies, as --max-bytes counts them.")
	maxBytes       = describe("max_bytes", "The value of --max-bytes.")
	waiters        = describe("waiters", "Callers that wait for a match, in the buckets whose primary this node is.")
	watches        = describe("watches", "Watches, in the buckets whose primary this node is.")
	transactions   = describe("transactions", "Open transactions, in the buckets whose primary this node is.")
	connections    = describe("connections", "Open connections of clients, by either protocol.")
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("tsd_"+name, help, labels, nil)
}

// collector reads a node's counters once for each scrape.
type collector func() adminapi.Stats

// Describe names no metric, which registers the collector without reading a node
// that may still be starting.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := c()
	for op := wire.OpOut; int(op) < len(s.Latency); op++ {
		out <- prometheus.MustNewConstMetric(requests, prometheus.CounterValue, float64(answered(&s, op)), op.String())
		out <- histogram(latency, &s.Latency[op], op.String())
	}
	out <- histogram(syncs, &s.Syncs)
	out <- prometheus.MustNewConstMetric(parked, prometheus.CounterValue, s.Parked.Seconds())
	out <- prometheus.MustNewConstMetric(scans, prometheus.CounterValue, float64(s.Scans))
	isFull := 0.0
	if s.Full {
		isFull = 1
	}
	for desc, value := range map[*prometheus.Desc]float64{
		viewNumber: float64(s.View), tuples: float64(s.Tuples), bytes: float64(s.Bytes), maxBytes: float64(s.MaxBytes),
		waiters: float64(s.Waiters), watches: float64(s.Watches), transactions: float64(s.Transactions),
		connections: float64(s.Connections), clusterVersion: float64(s.ClusterVersion), full: isFull,
	} {
		out <- gauge(desc, value)
	}
	for _, u := range s.Budget {
		out <- gauge(budgetUsed, float64(u.Used), u.Part)
		out <- gauge(budgetLimit, float64(u.Limit), u.Part)
	}
	// A node and its replacement may share an address, and a label must be unique.
	behind := map[string]uint64{}
	for _, l := range s.Lag {
		behind[l.Addr] += l.Entries
	}
	for addr, entries := range behind {
		out <- gauge(lag, float64(entries), addr)
	}
	for addr, why := range s.Slow {
		out <- gauge(slow, 1, addr)
		out <- gauge(slowBy, why.Took.Seconds(), addr, "member")
		out <- gauge(slowBy, why.Others.Seconds(), addr, "others")
	}
}

func gauge(desc *prometheus.Desc, value float64, labels ...string) prometheus.Metric {
	return prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

// histogram leaves the last count, which has no upper bound, to +Inf.
func histogram(desc *prometheus.Desc, h *adminapi.Histogram, labels ...string) prometheus.Metric {
	buckets := map[float64]uint64{}
	var below uint64
	for i, n := range h.Counts[:len(h.Counts)-1] {
		below += n
		buckets[adminapi.Bound(i).Seconds()] = below
	}
	return prometheus.MustNewConstHistogram(desc, total(h), h.Sum.Seconds(), buckets, labels...)
}

func answered(s *adminapi.Stats, op wire.Op) uint64 { return total(&s.Latency[op]) + s.Waited[op] }

func total(h *adminapi.Histogram) (n uint64) {
	for _, count := range h.Counts {
		n += count
	}
	return n
}
