package discovery

// Pledge binds a node to one leader's attempt to found a cluster. The zero
// value is no pledge.
type Pledge struct {
	Leader string `json:"leader"`
	Ballot uint64 `json:"ballot"`
}

// advance takes whichever step towards founding has become possible.
func (m *Machine) advance() {
	if m.phase == following {
		m.pledgeIfAsked()
	}
	if m.phase != leading || m.self.Rank != rankCandidate {
		return
	}
	present, pledged, expect := m.count()
	switch {
	case present < expect:
		m.closeBallot()
	case !m.settled():
	case pledged >= expect:
		m.found()
	case m.group.ballot == 0:
		m.openBallot()
	}
}

// count sizes up the group, with its leader. If its nodes expect different
// numbers, the largest holds.
func (m *Machine) count() (present, pledged, expect int) {
	present, pledged, expect = 1, 1, m.expect
	for _, n := range m.group.members {
		if n.present {
			present++
		}
		if m.group.backs(n) {
			pledged++
		}
		expect = max(expect, n.expect)
	}
	return present, pledged, expect
}

func (g *group) backs(n member) bool { return g.ballot != 0 && n.pledged == g.ballot }

func (m *Machine) openBallot() {
	g := &m.group
	g.lastBallot = max(1, g.lastBallot+1)
	g.ballot = g.lastBallot
	m.tellGroup(Message{Kind: kindContact, Ballot: g.ballot})
}

func (m *Machine) closeBallot() {
	if m.group.ballot != 0 {
		m.tellGroup(Message{Kind: kindRelease, Ballot: m.group.ballot})
		m.group.ballot = 0
	}
}

// found decides that this node founds the cluster. It goes on leading until the
// cluster is formed, and its ballot never closes.
func (m *Machine) found() {
	m.self.Rank = rankFounder
	m.lead()
	m.outcome = &Outcome{Found: true}
	for _, n := range m.group.members {
		if m.group.backs(n) {
			m.outcome.Addrs = append(m.outcome.Addrs, n.addr)
		}
	}
}

func (m *Machine) pledgeIfAsked() bool {
	if m.asked == 0 || m.pledge.Ballot != 0 || !m.settled() {
		return false
	}
	m.setPledge(Pledge{m.leader.Addr, m.asked})
	m.sendPresent()
	return true
}

func (m *Machine) onRelease(msg Message) {
	if m.asked == msg.Ballot {
		m.asked = 0
	}
	if m.pledge == (Pledge{msg.From.Addr, msg.Ballot}) {
		m.setPledge(Pledge{})
	}
}

func (m *Machine) setPledge(p Pledge) {
	if m.pledge != p {
		m.pledge, m.out.Save = p, &p
	}
}
