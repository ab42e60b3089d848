package sim

import (
	"slices"

	"tuplespace.example/tsd/internal/dataplane/store"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// Some seeds start on version 1, and upgrade each machine at a restart. A process
// of version 1 is today's code, told to support no more, on links of that version.

// rollOut is the operator who upgrades the machines one by one during the storm,
// and now and then puts the old binary back.
func (s *storm) rollOut() {
	if s.over {
		return
	}
	old := slices.DeleteFunc(slices.Clone(s.machines), func(m *machine) bool { return m.binary > 1 || m.killed })
	if len(old) == 0 {
		return
	}
	m := pick(s.rand, s.machines...)
	if m.binary > 1 && s.chance(0.2) {
		s.mark("binary rolled back")
		m.binary = 1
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

// checkEffects checks that a node sends nothing to be logged that the cluster's
// version lacks.
func (o *oracle) checkEffects(p *process, m wire.Replication) {
	if o.latest.ClusterVersion == view.NewestVersion {
		return
	}
	var batches [][]byte
	switch m := m.(type) {
	case *wire.Append:
		for _, e := range m.Entries {
			batches = append(batches, e.Effects)
		}
	case *wire.Chunk:
		batches = append(batches, m.Data)
	}
	var coder codec.Coder
	for _, batch := range batches {
		for len(batch) > 0 {
			var e store.Effect
			var err error
			batch, err = coder.Next(batch, &e)
			if err != nil || e.Kind.Version() > o.latest.ClusterVersion {
				o.failf("%v logs an effect of kind %d in a cluster of version %d (%v)", p.machine, e.Kind, o.latest.ClusterVersion, err)
			}
		}
	}
}

// checkSupported checks that a call with a modifier is served only from version 2 on.
func (o *oracle) checkSupported(r *wire.Request, code wire.Code) {
	if o.latest == nil || o.latest.ClusterVersion > 1 || code != wire.OK && code != wire.NoMatch {
		return
	}
	if r.Modifiers != (wire.Modifiers{}) || slices.ContainsFunc(r.Tuples, func(p wire.Put) bool { return p.Delay > 0 }) {
		o.failf("%v with %+v is served in a cluster of version 1", r.Op, r.Modifiers)
	}
}
