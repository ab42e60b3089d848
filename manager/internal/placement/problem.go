package placement

import "slices"

const (
	// none is the primary of a bucket that has none among the servers.
	none = -1
	// searchRounds bounds the search for members that let primaries stay.
	searchRounds = 6
	// scatterRange is the number of values that scatter returns.
	scatterRange = 64
)

// A grid holds a flag for each bucket and server.
type grid [][]bool

func newGrid(buckets, servers int) grid {
	g := make(grid, buckets)
	for b := range g {
		g[b] = make([]bool, servers)
	}
	return g
}

// A problem is the present table, with servers numbered in order of arrival.
type problem struct {
	buckets, servers, replicas int

	holds   grid
	primary []int
	// settled is 0 for the primaries that moved last, 1 for the next, and so on.
	settled []int
}

func newProblem[ID ~uint64](rows []Row[ID], index map[ID]int, replicas int) *problem {
	p := &problem{
		buckets: len(rows), servers: len(index), replicas: replicas,
		holds:   newGrid(len(rows), len(index)),
		primary: make([]int, len(rows)),
		settled: make([]int, len(rows)),
	}
	views := make([]uint64, len(rows))
	for b, row := range rows {
		views[b] = row.Moved
	}
	slices.Sort(views)
	views = slices.Compact(views)

	for b, row := range rows {
		p.primary[b] = none
		for _, id := range row.Members {
			if s, ok := index[id]; ok {
				p.holds[b][s] = true
				if id == row.Primary {
					p.primary[b] = s
				}
			}
		}
		at, _ := slices.BinarySearch(views, row.Moved)
		p.settled[b] = len(views) - 1 - at
	}
	return p
}

// solve chooses members and primaries. Each choice is optimal given the other,
// but they depend on one another: it wishes for the best primaries, chooses
// members that grant what wishes they can, and tries again without the rest.
func (p *problem) solve() (members grid, primaries []int) {
	candidates := p.candidates()
	fewest := p.buckets + 1
	for range searchRounds {
		wished := p.choosePrimaries(candidates)
		chosen := p.chooseMembers(wished)
		granted := p.choosePrimaries(chosen)
		moves := p.moves(granted)
		if moves < fewest {
			members, primaries, fewest = chosen, granted, moves
		}
		if fewest <= p.moves(wished) {
			break
		}
		for b, s := range wished {
			if !chosen[b][s] {
				candidates[b][s] = false
			}
		}
	}
	return members, primaries
}

// candidates marks the servers that hold each bucket, and those that could
// without an extra copy: the server has room, and the bucket lacks a member or
// has one with a copy to spare.
func (p *problem) candidates() grid {
	load := make([]int, p.servers)
	size := make([]int, p.buckets)
	for b, row := range p.holds {
		for s, held := range row {
			if held {
				load[s]++
				size[b]++
			}
		}
	}
	copies := p.buckets * p.replicas
	low, high := copies/p.servers, (copies+p.servers-1)/p.servers

	g := newGrid(p.buckets, p.servers)
	for b, row := range p.holds {
		open := size[b] < p.replicas
		for s, held := range row {
			open = open || held && load[s] > low
		}
		for s, held := range row {
			g[b][s] = held || open && load[s] < high
		}
	}
	return g
}

// chooseMembers spreads the copies evenly and makes the fewest new ones.
func (p *problem) chooseMembers(wished []int) grid {
	seniority := p.outweigh(scatterRange)
	unwished := p.outweigh(seniority * int64(p.servers))
	newCopy := p.outweigh(2 * unwished)
	return assign(p.buckets, p.servers, p.replicas, seniority, func(b, s int) int64 {
		cost := scatter(b, s)
		if s != wished[b] {
			cost += unwished
		}
		if !p.holds[b][s] {
			cost += newCopy
		}
		return cost
	})
}

// choosePrimaries spreads the primaries evenly, among the allowed servers if it
// can. It can whenever those are evenly spread members: sharing each bucket
// equally among its members is even, and an assignment problem that has a
// fractional solution has a whole one.
func (p *problem) choosePrimaries(allowed grid) []int {
	newCopy := p.outweigh(int64(p.servers))
	settled := p.outweigh(2 * newCopy)
	move := p.outweigh(settled * int64(p.buckets))
	forbidden := p.outweigh(2 * move)
	chosen := assign(p.buckets, p.servers, 1, 1, func(b, s int) (cost int64) {
		if !allowed[b][s] {
			cost += forbidden
		}
		if p.primary[b] != none && p.primary[b] != s {
			cost += move + settled*int64(p.settled[b])
		}
		if !p.holds[b][s] {
			cost += newCopy
		}
		return cost
	})
	primaries := make([]int, p.buckets)
	for b, row := range chosen {
		primaries[b] = slices.Index(row, true)
	}
	return primaries
}

// outweigh returns a cost that no saving in costs below limit can make up for.
// Two assignments differ by cycles of exchanges, and a cycle visits a server
// at most once.
func (p *problem) outweigh(limit int64) int64 { return limit * int64(p.servers+1) }

func (p *problem) moves(primaries []int) (n int) {
	for b, s := range primaries {
		if p.primary[b] != none && p.primary[b] != s {
			n++
		}
	}
	return n
}

// scatter breaks ties by a hash. Without it the same few servers would share
// all their buckets, and could not take over the copies of one that is lost.
func scatter(bucket, server int) int64 {
	const golden = 0x9e3779b97f4a7c15
	h := (uint64(bucket)<<32 + uint64(server) + 1) * golden
	h = (h ^ h>>29) * golden
	h = (h ^ h>>32) * golden
	return int64(h >> 32 % scatterRange)
}
