package placement

import (
	"math"
	"slices"
)

// assign gives each bucket k different servers, so that the servers' loads are
// within one of each other and the total cost is least. A server that is left
// with the lower load costs seniority for each server that arrived after it.
func assign(buckets, servers, k int, seniority int64, cost func(bucket, server int) int64) grid {
	m := market{
		capacity: (buckets*k + servers - 1) / servers,
		cost:     make([][]int64, buckets+1),
		has:      newGrid(buckets+1, servers),
		load:     make([][]int, servers),
		price:    make([]int64, servers),
		paths:    make([]path, servers),
	}
	for b := range buckets {
		m.cost[b] = make([]int64, servers)
		for s := range servers {
			m.cost[b][s] = cost(b, s)
		}
		for range k {
			m.place(b)
		}
	}

	// An imaginary bucket fills the places that are left. It can take only one
	// on each server, which is what makes the real loads even.
	filler := buckets
	m.cost[filler] = make([]int64, servers)
	for s := range servers {
		m.cost[filler][s] = seniority * int64(servers-1-s)
	}
	for range m.capacity*servers - buckets*k {
		m.place(filler)
	}
	return m.has[:buckets]
}

// A market solves an assignment by successive shortest paths. Its invariant is
// that every bucket has the servers that are cheapest for it, counting cost and
// price. So no exchange has a negative length, and Dijkstra's search applies.
type market struct {
	capacity int
	cost     [][]int64 // by bucket and server
	has      grid
	load     [][]int // the buckets on each server
	price    []int64
	paths    []path
}

// A path is the cheapest known way to bring one more bucket to a server.
type path struct {
	length int64
	bucket int // the bucket that arrives
	from   int // the server that it leaves, or none
	final  bool
}

// place gives the bucket one more server, moving others along to make room.
func (m *market) place(bucket int) {
	for s := range m.paths {
		m.paths[s] = path{length: math.MaxInt64}
	}
	m.offer(bucket, none, 0)
	end := m.nearest()
	for len(m.load[end]) == m.capacity {
		m.paths[end].final = true
		for _, b := range m.load[end] {
			m.offer(b, end, m.paths[end].length-m.cost[b][end]-m.price[end])
		}
		end = m.nearest()
	}

	for s, p := range m.paths {
		if p.final {
			m.price[s] += m.paths[end].length - p.length
		}
	}
	for s := end; s != none; s = m.paths[s].from {
		b, from := m.paths[s].bucket, m.paths[s].from
		m.has[b][s] = true
		m.load[s] = append(m.load[s], b)
		if from != none {
			m.has[b][from] = false
			at := slices.Index(m.load[from], b)
			m.load[from] = slices.Delete(m.load[from], at, at+1)
		}
	}
}

// offer shortens the paths that gain by taking the bucket from a server.
func (m *market) offer(bucket, from int, base int64) {
	has := m.has[bucket]
	for s, cost := range m.cost[bucket] {
		length := base + cost + m.price[s]
		if length < m.paths[s].length && !has[s] {
			m.paths[s] = path{length: length, bucket: bucket, from: from}
		}
	}
}

// nearest returns the server with the shortest path that is not yet final.
// Among equals it takes the least loaded, which ends the search soonest.
func (m *market) nearest() int {
	best := none
	for s, p := range m.paths {
		if p.final || p.length == math.MaxInt64 {
			continue
		}
		if best == none || p.length < m.paths[best].length ||
			p.length == m.paths[best].length && len(m.load[s]) < len(m.load[best]) {
			best = s
		}
	}
	return best
}
