package bag

import (
	"math"
	"runtime"
	"testing"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

const crowdSize = 5000

// A crowd is waiters, and tuples of which tuple i is first matched by waiter i, and
// those past the last waiter by none.
type crowd struct {
	name   string
	waiter func(i int) *tuplecodec.Template
	tuple  func(i int) raw
}

func point10(i int) raw { return pack("job", 10*i+5, 7) }

var crowds = []crowd{
	{"Values", func(i int) *tuplecodec.Template { return template("job", 10*i+5, anything) }, point10},
	{"Ranges", func(i int) *tuplecodec.Template { return template("job", between(10*i, 10*i+9), anything) }, point10},
	{"ScatteredRanges",
		func(i int) *tuplecodec.Template {
			return template("job", between(10*scatter(i), 10*scatter(i)+9), anything)
		},
		func(i int) raw { return point10(scatter(i)) }},
	{"OpenRanges", func(i int) *tuplecodec.Template { return template("job", between(nil, 10*i+9), anything) }, point10},
	{"NestedRanges", func(i int) *tuplecodec.Template { return template("job", between(-i, 10*i+9), anything) }, point10},
	{"NarrowBesideBroad",
		func(i int) *tuplecodec.Template { return template(between(-scatter(i), scatter(i)+7), between(i, i)) },
		func(i int) raw { return pack(7, i) }},
	{"Grid",
		func(i int) *tuplecodec.Template { return template(between(i/70, i/70), between(i%70, i%70)) },
		func(i int) raw { return pack(i/70, i%70) }},
	{"OneOfRanges",
		func(i int) *tuplecodec.Template {
			return template("job", oneOf(between(-i-1, -i-1), between(10*i, 10*i+9)), anything)
		}, point10},
	{"PrefixesOfManyLengths",
		func(i int) *tuplecodec.Template { return template(prefix(path(i)[22:] + payload[:i%64])) },
		func(i int) raw { return pack(path(i)[22:] + payload) }},
	{"RangesOfLongStrings",
		func(i int) *tuplecodec.Template { return template(between(path(i), path(i)+"z")) },
		func(i int) raw { return pack(path(i)) }},
}

func (c crowd) gather() *Waiters[int] {
	ws := new(Waiters[int])
	for i := range crowdSize {
		ws.Add(c.waiter(i), i)
	}
	return ws
}

// offer returns the first waiter for tuple, or -1, and what it cost to find.
func offer(ws *Waiters[int], tuple raw) (first, cost int) {
	first, budget := -1, math.MaxInt
	for w := range ws.Within(tuple, &budget) {
		first = w.Value
		break
	}
	return first, math.MaxInt - budget
}

func TestWaitersOnRangesCostLittleMoreThanThoseOnValues(t *testing.T) {
	t.Parallel()
	var onValues int
	for _, c := range crowds {
		ws, total := c.gather(), 0
		for i := range 2 * crowdSize {
			first, cost := offer(ws, c.tuple(i))
			if first != pick(i < crowdSize, i, -1) {
				t.Fatalf("%s: tuple %d went to waiter %d", c.name, i, first)
			}
			total += cost
		}
		if onValues == 0 {
			onValues = total
		}
		if total > 4*onValues || onValues > 4*crowdSize {
			t.Errorf("%s cost %d units, and values %d", c.name, total, onValues)
		}
	}
}

func TestAWaiterIsIndexedByItsLongestOneOf(t *testing.T) {
	var ws Waiters[int]
	for i := range 100 {
		ws.Add(template(keysFrom(0, 20), alternatives(50, func(j int) any { return 100*j + i })), i)
	}
	first, cost := offer(&ws, pack(3, 2599))
	if first != 99 || cost > cheap {
		t.Errorf("found waiter %d for %d units", first, cost)
	}
}

func TestWaitersForOtherTypesAreNotTried(t *testing.T) {
	ws := crowd{waiter: func(int) *tuplecodec.Template { return template("job", anyText, anything) }}.gather()
	first, cost := offer(ws, job(1))
	if first != -1 || cost > 2 {
		t.Errorf("found waiter %d for %d units", first, cost)
	}
}

func TestWithinStopsWhenTheBudgetIsSpent(t *testing.T) {
	var ws Waiters[int]
	for i := range 100 {
		ws.Add(template(regex(path(i)+"|x")), i)
	}
	tuple := pack(payload)
	each := template(regex(path(0) + "|x")).Cost(len(tuple))
	for _, tries := range []int{0, 10, 100} {
		budget, found := tries*each+each/2, 0
		for range ws.Within(tuple, &budget) {
			found++
		}
		if found != tries || (budget < 0) != (tries < 100) {
			t.Errorf("with a budget for %d tries, found %d and left %d", tries, found, budget)
		}
	}
}

func alternatives(n int, value func(j int) any) raw {
	values := make([]any, n)
	for j := range values {
		values[j] = value(j)
	}
	return oneOf(values...)
}

func keysFrom(first, n int) raw { return alternatives(n, func(j int) any { return first + j }) }

func rangesFrom(first, n int) raw {
	return alternatives(n, func(j int) any { return between(first+10*j, first+10*j+5) })
}

// It is not parallel, as it weighs the heap.
func TestWaitersTakeMemoryInProportionToTheirTemplatesAndSayHowMuch(t *testing.T) {
	for name, waiter := range map[string]func(i int) *tuplecodec.Template{
		"the same":        func(int) *tuplecodec.Template { return template("job", keysFrom(0, 50)) },
		"values":          crowds[0].waiter,
		"ranges":          crowds[1].waiter,
		"shapes":          func(i int) *tuplecodec.Template { return template(object(map[string]any{path(i): between(0, i)})) },
		"keys":            func(i int) *tuplecodec.Template { return template(keysFrom(1000*i, 200)) },
		"keys by keys":    func(i int) *tuplecodec.Template { return template(keysFrom(1000*i, 100), keysFrom(0, 40)) },
		"keys by a range": func(i int) *tuplecodec.Template { return template(keysFrom(1000*i, 100), between(0, i)) },
		"keys by ranges":  func(i int) *tuplecodec.Template { return template(keysFrom(1000*i, 50), rangesFrom(0, 50)) },
		"ranges by ranges": func(i int) *tuplecodec.Template {
			return template(rangesFrom(1000*i, 50), rangesFrom(0, 50))
		},
	} {
		templates, size := make([]*tuplecodec.Template, 50), 0
		for i := range templates {
			templates[i] = waiter(i)
			size += len(templates[i].Bytes())
		}
		var ws Waiters[int]
		heapBytes() // Pools are emptied by the second collection.
		heap := heapBytes()
		for i, template := range templates {
			ws.Add(template, i)
		}
		heapBytes()
		heap = heapBytes() - heap
		if heap > int64(256*size) || ws.Bytes() < heap*3/4 || ws.Bytes() > heap*3/2 {
			t.Errorf("%s: templates of %d bytes take %d, and claim %d", name, size, heap, ws.Bytes())
		}
		for w := range ws.All() {
			ws.Remove(w)
		}
		if ws.Bytes() != 0 {
			t.Errorf("%s: %d bytes are claimed for no waiter", name, ws.Bytes())
		}
		runtime.KeepAlive(templates)
	}
}
