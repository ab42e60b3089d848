package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
	"tuplespace.example/tsd/manager/internal/placement"
)

// A join, a return and the rebuilding of lost copies all take the same steps:
//
//  1. The routing table gets new goals, and their learners copy while the
//     cluster runs.
//  2. When a learner is close behind in all its buckets, those are parked.
//  3. When every one of them is quiescent, one view makes the learner a member
//     and unparks. Other learners go on copying.
//  4. When that view is activated, a second drops the old members.

const (
	// parkTicks is the longest that writes wait for a join.
	parkTicks = 2 * view.TicksPerTimeout
	// restTicks pass after a park that took too long, before the next.
	restTicks = 4 * view.TicksPerTimeout
	// maxFormer is how many former holders of a bucket are remembered.
	maxFormer = 3
)

// parkTimer counts the ticks of the present park, and of the rest after one.
type parkTimer struct{ parked, resting int }

func (t *parkTimer) tick() {
	t.parked++
	t.resting = max(t.resting-1, 0)
}

// chooseServers returns the nodes that should hold buckets. Those that do keep
// their place, and spares fill up in order of arrival.
func (d *draft) chooseServers() []view.NodeID {
	able := func(id view.NodeID) bool { n := d.node(id); return n.Staying() && n.Role.Serves() }
	servers := view.Filter(d.Servers, able)
	for _, n := range d.Nodes {
		limit := d.Settings.Servers
		if (limit == 0 || len(servers) < limit) && able(n.ID) && !slices.Contains(servers, n.ID) {
			servers = append(servers, n.ID)
		}
	}
	return servers
}

// setGoals computes the routing table again when the servers have changed. Any
// copy that exists or is being made counts, so a new plan keeps what is of use.
func (d *draft) setGoals() {
	servers := d.chooseServers()
	if slices.Equal(servers, d.Servers) {
		return
	}
	d.Servers, d.changed, d.disturbed = servers, true, true
	if len(servers) == 0 || !d.Placed() {
		return
	}
	rows := make([]placement.Row[view.NodeID], len(d.Buckets))
	for i := range d.Buckets {
		p := &d.Buckets[i]
		rows[i] = placement.Row[view.NodeID]{Primary: p.Primary, Members: view.Union(view.Union(p.Members, p.Goal), p.Former), Moved: p.Moved}
	}
	for i, row := range placement.Balance(rows, servers, d.Settings.Replicas) {
		p := &d.Buckets[i]
		p.Former = view.Filter(view.Union(p.Goal, p.Former), func(id view.NodeID) bool { return d.node(id).State == view.Down })
		p.Former = p.Former[:min(len(p.Former), maxFormer)]
		p.Goal, p.GoalPrimary = row.Members, row.Primary
	}
}

// placeFirst places the buckets of a new cluster, once the nodes that it expects
// are in and the voters are as they should be. Nothing is committed yet, so every
// member is a holder.
func (d *draft) placeFirst() {
	if d.Placed() || len(d.Nodes) < d.Settings.Expect || len(d.Servers) == 0 ||
		!all(d.Servers, d.reliable) || !view.SameSet(d.Voters, d.wantedVoters(d.Voters)) {
		return
	}
	for i, row := range placement.Balance(make([]placement.Row[view.NodeID], len(d.Buckets)), d.Servers, d.Settings.Replicas) {
		d.Buckets[i] = view.Placement{
			Since: d.number(), Primary: row.Primary, Members: row.Members, Holders: row.Members,
			Goal: row.Members, GoalPrimary: row.Primary, Writers: row.Members,
		}
	}
}

// join takes the buckets that have learners through park and unpark.
func (d *draft) join(timer *parkTimer) {
	var parked []int
	for i := range d.Buckets {
		if d.Buckets[i].Parked {
			parked = append(parked, i)
		}
	}
	switch {
	case len(parked) == 0:
		timer.parked = 0
		if d.disturbed || timer.resting > 0 {
			return
		}
		for i := range d.caughtUp(listedReady) {
			d.Buckets[i].Parked, d.changed = true, true
		}
	case d.disturbed:
		d.mark("join abandoned")
		d.unpark()
	case d.allReport(parked, listedParked):
		newcomers := d.caughtUp(listedParked)
		for _, i := range parked {
			p := &d.Buckets[i]
			if len(newcomers[i]) > 0 {
				d.issue(p, view.Union(p.Members, view.Within(p.Goal, newcomers[i])), p.Primary)
			}
		}
		if slices.ContainsFunc(d.Buckets, func(p view.Placement) bool { return d.intact(&p) && !view.Covers(p.Members, p.Goal) }) {
			d.mark("learner joins while another copies")
		}
		d.unpark()
	case timer.parked > parkTicks:
		d.mark("park timed out")
		timer.resting = restTicks
		d.unpark()
	}
}

func (d *draft) unpark() {
	for i := range d.Buckets {
		d.Buckets[i].Parked = false
	}
	d.changed = true
}

// A listing is one of a heartbeat's lists of buckets.
type listing func(*wire.Heartbeat) []int

func listedReady(b *wire.Heartbeat) []int  { return b.Ready }
func listedParked(b *wire.Heartbeat) []int { return b.Parked }

// caughtUp returns, by bucket, the learners that lag nowhere and whose buckets are all
// listed. Each is judged by itself, or a member that was out for a second would wait
// for a newcomer's whole copy.
func (d *draft) caughtUp(list listing) map[int][]view.NodeID {
	learning := map[view.NodeID][]int{}
	for i := range d.Buckets {
		p := &d.Buckets[i]
		for _, id := range view.Without(p.Goal, p.Members) {
			if d.intact(p) {
				learning[id] = append(learning[id], i)
			}
		}
	}
	learners := map[int][]view.NodeID{}
	for id, buckets := range learning {
		lags := func(i int) bool { return slices.Contains(d.heartbeat(d.Buckets[i].Primary).Lagging, id) }
		if !d.reliable(id) || !d.allReport(buckets, list) || slices.ContainsFunc(buckets, lags) {
			continue
		}
		for _, i := range buckets {
			learners[i] = append(learners[i], id)
		}
	}
	return learners
}

// allReport reports whether each bucket is in a list that its primary has sent
// about the present view, and whether the members that it is to keep are reliable.
func (d *draft) allReport(buckets []int, list listing) bool {
	return !slices.ContainsFunc(buckets, func(i int) bool {
		p := &d.Buckets[i]
		b := d.heartbeat(p.Primary)
		if b == nil || b.Version != d.old.Version || p.Activated != p.Since || !all(view.Within(p.Members, p.Goal), d.reliable) {
			return true
		}
		_, listed := slices.BinarySearch(list(b), i)
		return !listed
	})
}
