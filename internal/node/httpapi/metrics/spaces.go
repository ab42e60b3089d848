package metrics

import (
	"cmp"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"tuplespace.example/tsd/internal/protocol/wire"
)

// MaxSpaces is the most spaces that a scrape reports. Users name spaces freely, and
// each name is four more series for Prometheus to keep.
const MaxSpaces = 100

var (
	spaceTuples = describe("space_tuples", "Tuples in a space, from its primary, for the largest spaces.", "space", "state")
	spaceOldest = describe("space_oldest_seconds", "Age of a space's oldest ready tuple, from its primary, for the largest spaces.", "space")
)

// spaceCollector reports the spaces that have the most tuples.
type spaceCollector []wire.Space

func (spaceCollector) Describe(chan<- *prometheus.Desc) {}

func (spaces spaceCollector) Collect(out chan<- prometheus.Metric) {
	size := func(s wire.Space) int { return s.Tuples + s.Held + s.Delayed }
	slices.SortFunc(spaces, func(a, b wire.Space) int { return cmp.Or(size(b)-size(a), cmp.Compare(a.Name, b.Name)) })
	for _, s := range spaces[:min(len(spaces), MaxSpaces)] {
		out <- gauge(spaceTuples, float64(s.Tuples), s.Name, wire.Ready.String())
		out <- gauge(spaceTuples, float64(s.Held), s.Name, wire.Held.String())
		out <- gauge(spaceTuples, float64(s.Delayed), s.Name, wire.Delayed.String())
		out <- gauge(spaceOldest, s.Oldest.Seconds(), s.Name)
	}
}
