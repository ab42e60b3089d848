package bag

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

// These benchmarks report how many times as long one thing takes as another.

// race runs two batches in turn, and returns the median time of each.
func race(more func() bool, batches [2]func()) (medians [2]float64) {
	var times [2][]time.Duration
	for more() {
		for i, batch := range batches {
			start := time.Now()
			batch()
			times[i] = append(times[i], time.Since(start))
		}
	}
	for i := range times {
		slices.Sort(times[i])
		medians[i] = float64(times[i][len(times[i])/2])
	}
	return medians
}

func reportRatio(b *testing.B, callsInBatch int, base, other func()) {
	runtime.GC()
	medians := race(b.Loop, [2]func(){base, other})
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(medians[0]/float64(callsInBatch), "ns/base")
	b.ReportMetric(medians[1]/medians[0], "ratio")
}

const batchCalls = 32

// batch returns a function that makes the next few of a workload's calls, from the
// template's bytes on. The indexes are built by then.
func (w workload) batch(b *testing.B, n int) func() {
	bag := w.bag(n)
	var queries []Query
	var wants []int
	for size := 0; len(queries) < 1<<12 && size < 1<<20; {
		q, want := w.query(len(queries), n)
		call(b, bag, q, want)
		queries, wants, size = append(queries, q), append(wants, want), size+len(q.Template.Bytes())
	}
	next := 0
	return func() {
		for range batchCalls {
			q := queries[next]
			q.Template, _ = tuplecodec.Compile(q.Template.Bytes())
			call(b, bag, q, wants[next])
			next = (next + 1) % len(queries)
		}
	}
}

// BenchmarkGrowth compares a call among 500,000 items with one among 10,000, or for the
// hidden ones a million.
func BenchmarkGrowth(b *testing.B) {
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			large := pick(strings.HasPrefix(w.name, "TakeBehind"), million, million/2)
			reportRatio(b, batchCalls, w.batch(b, 10_000), w.batch(b, large))
		})
	}
}

// BenchmarkSecondRange compares a narrow range beside a broad one with the narrow alone.
func BenchmarkSecondRange(b *testing.B) {
	for _, w := range []workload{besideBroadRange, besideBroadPrefix} {
		b.Run(w.name, func(b *testing.B) {
			reportRatio(b, batchCalls, narrowRange.batch(b, 100_000), w.batch(b, 100_000))
		})
	}
}

// BenchmarkMapShapes compares lookups in maps of many shapes with those in 16.
func BenchmarkMapShapes(b *testing.B) {
	eachSize(b, "shapes", []int{32, 128}, func(b *testing.B, shapes int) {
		reportRatio(b, batchCalls, mapShapes(16).batch(b, 100_000), mapShapes(shapes).batch(b, 100_000))
	})
}

// batch returns a function that lets the crowd wait, and then adds twice as many tuples
// to a bag and deals them out. Only the latter is timed.
func (c crowd) batch() func() time.Duration {
	tuples := make([]raw, 2*crowdSize)
	for i := range tuples {
		tuples[i] = c.tuple(scatter(i) % len(tuples))
	}
	return func() time.Duration {
		ws, bag, start := c.gather(), New(), time.Now()
		for i, tuple := range tuples {
			bag.Add(Item{ID: uint64(i), Tuple: tuple})
			for w := range ws.Matching(tuple) {
				ws.Remove(w)
				break
			}
		}
		return time.Since(start)
	}
}

// BenchmarkCrowd compares a batch of tuples for waiters on ranges with one for waiters on
// values, by the quickest run of each.
func BenchmarkCrowd(b *testing.B) {
	for _, c := range crowds[1:] {
		b.Run(c.name, func(b *testing.B) {
			values, ranges := crowds[0].batch(), c.batch()
			base, other := time.Hour, time.Hour
			for b.Loop() {
				base, other = min(base, values()), min(other, ranges())
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(base)/(2*crowdSize), "ns/base")
			b.ReportMetric(float64(other)/float64(base), "ratio")
		})
	}
}

// A pattern makes a matcher that value i passes, in a bag of n.
type pattern struct {
	name string
	make func(i, n int) any
}

// record is ("job", file, priority, due, {"owner": …, "tags": […]}).
func record(i int) raw {
	return pack("job", path(i), i%10, i, object(map[string]any{"owner": i / 5, "tags": list("a", i%3)}))
}

func fixed(name string, matcher any) pattern {
	return pattern{name, func(int, int) any { return matcher }}
}

// patterns has some for each field of a record.
var patterns = [][]pattern{
	{fixed("?", anything), fixed(`"job"`, "job"), fixed("?string", anyText), fixed("oneof", oneOf("job", "task")), fixed("prefix", prefix("j"))},
	{fixed("?", anything), fixed("?string", anyText), fixed("broad-prefix", prefix("images/")), fixed("broad-regex", regex("png$")),
		{"file", func(i, _ int) any { return path(i) }},
		{"prefix", func(i, _ int) any { return prefix(path(i)[:29]) }},
		{"prefixes", func(i, _ int) any { return oneOf(prefix(path(i)[:29]), prefix("x"), nil) }},
		{"^regex", func(i, _ int) any { return regex("^" + path(i)[:29] + "[0-9]") }}},
	{fixed("?", anything), fixed("?int", anyInt64), fixed("?uint8", ints(0, 255)), fixed("0..", between(0, nil)),
		{"priority", func(i, _ int) any { return i % 10 }},
		{"priorities", func(i, _ int) any { return oneOf(i%10, (i+1)%10) }},
		{"..priority", func(i, _ int) any { return between(nil, i%10) }}},
	{fixed("?", anything), fixed("?int", anyInt64), fixed("0..", between(0, nil)),
		{"due", func(i, _ int) any { return float64(i) }},
		{"narrow", func(i, _ int) any { return between(i, i+20) }},
		{"due..", func(i, _ int) any { return between(i, nil) }},
		{"..due", func(i, _ int) any { return between(nil, i) }}},
	{fixed("?", anything), fixed("...", rest), fixed("?map", raw{byte(tuplecodec.AnyMap)}),
		{"{owner}", func(i, _ int) any { return object(map[string]any{"owner": i / 5}, rest) }},
		{"{owners}", func(i, _ int) any { return object(map[string]any{"owner": between(i/5, i/5+3)}, rest) }},
		{"{tags}", func(i, _ int) any { return object(map[string]any{"owner": anything, "tags": list("a", i%3)}) }}},
}

// drawQuery returns a random kind of query, whose values vary from call to call.
func drawQuery(r *rand.Rand) (name string, query func(i, n int) Query) {
	var chosen []pattern
	var names []string
	for _, options := range patterns {
		p := options[r.IntN(len(options))*min(r.IntN(3), 1)]
		chosen, names = append(chosen, p), append(names, p.name)
	}
	verb := []string{"take", "take", "count", "order", "group"}[r.IntN(5)]
	order := []string{"1", "2", "-2", "3", "-3"}[r.IntN(5)]
	name = fmt.Sprintf("%s (%s)", pick(verb == "order", "order "+order, verb), strings.Join(names, ", "))
	return name, func(i, n int) Query {
		var fields []any
		for _, p := range chosen {
			fields = append(fields, p.make(i, n))
		}
		q := roomy(take(fields...))
		switch verb {
		case "count":
			q.Limit = 0
		case "order":
			q = q.by(order)
		case "group":
			q = q.grouped()
		}
		return q
	}
}

// BenchmarkRandomTemplates looks for cliffs. Each round draws a kind of query, and compares
// the budget that it spends in a bag and in one ten times as large. With -v it lists the
// kinds whose cost grows by more than twice.
func BenchmarkRandomTemplates(b *testing.B) {
	const small, calls = 2000, 24
	bags := [2]*Bag{fill(small, record), fill(10*small, record)}
	r := rand.New(rand.NewPCG(1, 2))
	cliffs, silent := 0, 0
	for b.Loop() {
		name, query := drawQuery(r)
		var medians [2]int
		scanned := false
		for size, original := range bags {
			bag := original.Clone()
			var costs []int
			for k := range calls {
				a := ask(bag, query(somewhere(k, bag.Len()), bag.Len()))
				if k >= calls/2 {
					costs, scanned = append(costs, a.cost), scanned || a.scanned
				}
			}
			slices.Sort(costs)
			medians[size] = costs[len(costs)/2]
		}
		if medians[1] > 2*medians[0] && medians[1] > cheap {
			cliffs++
			silent += pick(scanned, 0, 1)
			if testing.Verbose() {
				b.Logf("%s: %d then %d units, scanned %v", name, medians[0], medians[1], scanned)
			}
		}
	}
	b.ReportMetric(100*float64(cliffs)/float64(b.N), "%cliffs")
	b.ReportMetric(100*float64(silent)/float64(b.N), "%unreported")
}
