package bag

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

const million = 1_000_000

func eachSize(b *testing.B, name string, sizes []int, run func(b *testing.B, n int)) {
	for _, n := range sizes {
		b.Run(fmt.Sprintf("%s=%d", name, n), func(b *testing.B) { run(b, n) })
	}
}

// benchLookup compiles and runs templates for random keys, as a server would.
func benchLookup(b *testing.B, c lookupCase, hit bool) {
	eachSize(b, "tuples", []int{10_000, million}, func(b *testing.B, n int) {
		bag, r := fill(n, c.tuple), rand.New(rand.NewPCG(1, 2))
		templates := make([][]byte, 1<<18)
		for i := range templates {
			k := r.IntN(n)
			if !hit {
				k += n
			}
			templates[i] = c.template(k).Bytes()
		}
		oldestOf(bag, c.template(n), 1)
		runtime.GC()
		for i := 0; b.Loop(); i++ {
			t, _ := tuplecodec.Compile(templates[i%len(templates)])
			_, count, _ := oldestOf(bag, t, 1)
			if (count == 1) != hit {
				b.Fatalf("template %x found %d", t.Bytes(), count)
			}
		}
	})
}

var scattered = lookupCase{
	tuple:    func(i int) raw { return job(scatter(i)) },
	template: func(i int) *tuplecodec.Template { return template("job", scatter(i), anything) },
}

func BenchmarkKeyedHit(b *testing.B)      { benchLookup(b, lookupCases[0], true) }
func BenchmarkKeyedMiss(b *testing.B)     { benchLookup(b, lookupCases[0], false) }
func BenchmarkScatteredHit(b *testing.B)  { benchLookup(b, scattered, true) }
func BenchmarkScatteredMiss(b *testing.B) { benchLookup(b, scattered, false) }
func BenchmarkRange(b *testing.B)         { benchLookup(b, lookupCases[1], true) }

// BenchmarkDrain takes the oldest of a million, and times each half.
func BenchmarkDrain(b *testing.B) {
	oldest := template("job", anything, anything)
	var halves [2]time.Duration
	for b.Loop() {
		bag := fill(million, job)
		for half := range halves {
			start := time.Now()
			for range million / 2 {
				id, _, _ := oldestOf(bag, oldest, 1)
				bag.Remove(id)
			}
			halves[half] += time.Since(start)
		}
	}
	b.ReportMetric(float64(halves[0])/float64(b.N*million/2), "ns/early-take")
	b.ReportMetric(float64(halves[1])/float64(b.N*million/2), "ns/late-take")
}

// BenchmarkPair is the out and in of callers that each have one tuple in the bag.
func BenchmarkPair(b *testing.B) {
	eachSize(b, "callers", []int{1, 64}, func(b *testing.B, n int) {
		bag, tuples, templates := New(), make([]raw, n), make([]*tuplecodec.Template, n)
		for i := range n {
			tuples[i], templates[i] = pack("q", i, payload), template("q", i, anything)
			bag.Add(Item{ID: uint64(i + 1), Tuple: tuples[i]})
		}
		b.ReportAllocs()
		for next := n + 1; b.Loop(); next++ {
			caller := scatter(next) >> 16 % n
			id, _, _ := oldestOf(bag, templates[caller], 1)
			bag.Remove(id)
			bag.Add(Item{ID: uint64(next), Tuple: tuples[caller]})
		}
	})
}

func heapMB() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}

// BenchmarkMillion adds a million tuples to a bag that has an index on their key,
// and removes them.
func BenchmarkMillion(b *testing.B) {
	for _, order := range []string{"serial", "scattered"} {
		b.Run("keys="+order, func(b *testing.B) {
			for b.Loop() {
				before, bag, start := heapMB(), New(), time.Now()
				var tuple []byte
				for i := range million {
					k := i
					if order == "scattered" {
						k = scatter(i)
					}
					tuple = tuplecodec.AppendString(tuplecodec.AppendInt(tuplecodec.AppendString(tuple[:0], "job"), int64(k)), payload)
					bag.Add(Item{ID: uint64(i), Tuple: tuple})
					if i == 100 {
						oldestOf(bag, template("job", -1, anything), 1)
					}
				}
				b.ReportMetric(time.Since(start).Seconds()*1000, "ms-to-add")
				b.ReportMetric(heapMB()-before, "MB-full")
				for id := range uint64(million) {
					bag.Remove(id)
				}
				b.ReportMetric(heapMB()-before, "MB-drained")
				runtime.KeepAlive(bag)
			}
		})
	}
}

func BenchmarkCloneMillion(b *testing.B) {
	bag := fill(million, job)
	for b.Loop() {
		bag.Clone()
	}
}

// BenchmarkBuildIndex shows how long a millisecond's budget takes in a build.
func BenchmarkBuildIndex(b *testing.B) {
	bag := fill(million, scattered.tuple)
	var runs []time.Duration
	for b.Loop() {
		s := search(bag.Clone(), scattered.template(million), 1)
		for done := false; !done; {
			budget, start := 20_000, time.Now()
			done = s.Run(&budget)
			runs = append(runs, time.Since(start))
		}
		s.Close()
	}
	slices.Sort(runs)
	b.ReportMetric(runs[len(runs)/2].Seconds()*1000, "ms/median-run")
	b.ReportMetric(runs[len(runs)*99/100].Seconds()*1000, "ms/p99-run")
}

func benchWaiters(b *testing.B, keyOf func(i int) int, want int) {
	eachSize(b, "waiters", []int{1, 10_000}, func(b *testing.B, n int) {
		var ws Waiters[int]
		for i := range n {
			ws.Add(template("job", keyOf(i), anything), i)
		}
		tuple := job(-1)
		b.ReportAllocs()
		for b.Loop() {
			first := -1
			for w := range ws.Matching(tuple) {
				first = w.Value
				break
			}
			if first != want {
				b.Fatalf("the first waiter is %d, want %d", first, want)
			}
		}
	})
}

func BenchmarkWaitersOnOtherKeys(b *testing.B) { benchWaiters(b, func(i int) int { return i }, -1) }
func BenchmarkWaitersOnSameKey(b *testing.B)   { benchWaiters(b, func(int) int { return -1 }, 0) }

// BenchmarkWait is what it costs to add one of a crowd of waiters.
func BenchmarkWait(b *testing.B) {
	for _, c := range crowds[:3] {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				c.gather()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*crowdSize), "ns/waiter")
		})
	}
}
