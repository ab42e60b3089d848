package sim

import (
	"slices"

	"tuplespace.example/tsd/internal/protocol/view"
)

// Some seeds start on the last release's version, and upgrade each machine at a restart.
// An old process is today's code, told to support no more, on links of that version.

// rollOut is the operator who upgrades the machines one by one during the storm,
// and now and then puts the old binary back.
func (s *storm) rollOut() {
	if s.over {
		return
	}
	old := slices.DeleteFunc(slices.Clone(s.machines), func(m *machine) bool { return m.binary > view.OldestVersion || m.killed })
	if len(old) == 0 {
		return
	}
	m := pick(s.rand, s.machines...)
	if m.binary > view.OldestVersion && s.chance(0.2) {
		s.mark("binary rolled back")
		m.binary = view.OldestVersion
	} else {
		m = pick(s.rand, old...)
		m.binary = view.NewestVersion
	}
	s.logf("%v gets a binary of version %d", m, m.binary)
	pick(s.rand, s.terminate, s.crash)(m)
	s.after(s.between(0, stormLength/4), s.rollOut)
}

// finishRollOut upgrades whatever still runs the old binary.
func (s *storm) finishRollOut() {
	for _, m := range s.machines {
		m.binary = view.NewestVersion
		if m.process != nil && m.process.supports < m.binary {
			m.crash(false)
		}
	}
}

// checkVersion checks that a view raises the version only if all nodes have shown
// that they can follow, and that it never falls.
func (o *oracle) checkVersion(old, v *view.View) {
	switch {
	case old == nil || v.ClusterVersion == old.ClusterVersion:
		return
	case v.ClusterVersion < old.ClusterVersion:
		o.failf("the cluster's version falls to %d", v.ClusterVersion)
	}
	for _, n := range v.Nodes {
		if n.State != view.Killed && !o.upgraded[n.ID] {
			o.failf("the cluster's version rises to %d, and %s has never run a binary for it", v.ClusterVersion, n.Addr)
		}
	}
}
