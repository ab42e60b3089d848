package sim

import (
	"tuplespace.example/tsd/internal/node/discovery"
	"tuplespace.example/tsd/internal/protocol/view"
)

// discover starts a process off: in its cluster if it has one, or looking for one.
func (p *process) discover() {
	o := discovery.Options{Addr: p.addr, Expect: p.expect, CanFound: p.role.Manages(), Nonce: p.rand.Uint64(), Pledge: p.disk.pledge}
	if p.multicast {
		o.Name = "sim"
	} else {
		for _, m := range p.machines {
			o.Seeds = append(o.Seeds, m.addr)
		}
	}
	p.finder, p.born = discovery.NewMachine(o), p.clock()
	if p.dir.View() == nil {
		p.finder.Seek()
	} else {
		p.serve()
	}
	p.later(p.between(0, p.settings.Tick()), p.tick)
}

func (p *process) tickDiscovery() {
	p.finder.Tick(p.clock() - p.born)
	p.drainDiscovery()
	if outcome, ok := p.finder.Outcome(); ok && p.server == nil {
		v := p.firstView(outcome)
		if v != nil && v.ClusterVersion > p.supports {
			p.tooOld()
		} else if v != nil && !p.failed(p.dir.SaveView(v)) {
			p.serve()
		}
	}
}

func (p *process) drainDiscovery() {
	out := p.finder.Drain()
	if out.Save != nil {
		p.disk.pledge = *out.Save
	}
	for _, e := range out.Send {
		for _, m := range p.machines {
			if m.addr == e.To || e.To == "" && m != p.machine {
				p.net.datagram(p.site, m, func(q *process) {
					q.finder.Step(e.Message)
					q.drainDiscovery()
				})
			}
		}
	}
}

// firstView founds the cluster, or fetches its view from a node that can be reached.
func (p *process) firstView(outcome discovery.Outcome) *view.View {
	if outcome.Found {
		p.oracle.founded(p.id)
		v := view.Genesis(1, p.settings, view.Node{ID: p.id, Addr: p.addr, Role: p.role})
		v.ClusterVersion = p.supports
		return v
	}
	for _, m := range p.machines {
		q := m.process
		if q != nil && q.server != nil && !q.paused && !p.net.isCut(p.site, m.site) && !p.net.isCut(m.site, p.site) {
			return q.server.View()
		}
	}
	return nil
}
