package manager

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
)

func (d *draft) known(voters []uint64) (ids []view.NodeID) {
	for _, id := range voters {
		if d.node(view.NodeID(id)) != nil {
			ids = append(ids, view.NodeID(id))
		}
	}
	return ids
}

// recordVoters copies the consensus log's voters into the view, for all to see.
func (d *draft) recordVoters(voters []uint64) {
	ids := d.known(voters)
	if len(ids) > 0 && !view.SameSet(ids, d.Voters) {
		d.Voters, d.changed = ids, true
	}
}

// wantedVoters returns the largest odd number of voters that the settings and the
// nodes allow. A dead voter keeps its seat until there is someone to take it,
// since it may return, and fewer voters would survive no more.
func (d *draft) wantedVoters(voters []view.NodeID) []view.NodeID {
	const unfit = 5
	rank := func(id view.NodeID) int {
		n, votes := d.node(id), slices.Contains(voters, id)
		switch {
		case n.State == view.Undead || n.State == view.Killed || !n.Role.Manages():
			return unfit
		case id == d.leader:
			return 0
		case votes && n.Up():
			return 1
		case votes && d.observed.of(id).silent < replaceTicks:
			return 2
		case !votes && d.reliable(id):
			return 3
		case votes:
			return 4
		}
		return unfit
	}
	var fit []view.NodeID
	for _, n := range d.Nodes {
		if rank(n.ID) < unfit {
			fit = append(fit, n.ID)
		}
	}
	slices.SortStableFunc(fit, func(a, b view.NodeID) int { return rank(a) - rank(b) })
	n := min(len(fit), d.Settings.Managers)
	return fit[:max(n-1+n%2, 0)]
}

// leavingLater returns those of the leaving voters that must keep their seats until the
// others have gone. The killed go first, since they may still answer but are about to
// exit. Then go the dead, since dropping a live voter before them could cost the majority.
func (d *draft) leavingLater(leaving []view.NodeID) []view.NodeID {
	unkilled := view.Filter(leaving, func(id view.NodeID) bool { return d.node(id).State != view.Killed })
	alive := view.Filter(leaving, func(id view.NodeID) bool { return d.up(id) && d.observed.of(id).responsive() })
	switch {
	case len(unkilled) < len(leaving):
		return unkilled
	case len(alive) < len(leaving):
		return alive
	}
	return nil
}

// adjustVoters starts the next change of voters, if one is needed.
func (m *Manager) adjustVoters() {
	// A decision in flight may bury a node that the change would count on.
	if m.electing != nil || m.lead == nil || !m.lead.established || m.lead.proposed != nil {
		return
	}
	d := &draft{View: m.machine.View(), observed: &m.lead.observed, leader: m.self}
	d.index()
	voters := d.known(m.status.Voters)
	wanted := d.wantedVoters(voters)
	if !slices.ContainsFunc(wanted, d.reliable) || view.SameSet(wanted, voters) {
		return
	}
	wanted = view.Union(wanted, d.leavingLater(view.Without(voters, wanted)))
	ids := make([]uint64, len(wanted))
	for i, id := range wanted {
		ids[i] = uint64(id)
	}
	m.electing = wanted
	m.out.SetVoters(ids)
}

// VotersSet reports the end of a SetVoters. If it failed, a tick tries again.
func (m *Manager) VotersSet() { m.votersSet = true }
