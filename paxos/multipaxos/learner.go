package multipaxos

// commitTo marks the slots up to slot as chosen, with the values that they hold.
func (n *Node) commitTo(slot uint64) {
	for n.log.commit < slot {
		v, effective := n.log.chooseNext()
		switch {
		case v.Kind != NoOp && !effective:
			n.reached("skipped a value from before a barrier")
		case v.Kind == Command:
			n.out.ready.Commands = append(n.out.ready.Commands, v.Command)
			n.out.bytes += len(v.Command)
		}
	}
}

// teach sends a node some of what was chosen after its commit.
func (n *Node) teach(to, commit uint64) {
	if commit < n.log.base {
		n.send(to, Message{Kind: Learn, Snapshot: n.log.snapshot})
		return
	}
	entries, _ := n.log.batch(commit+1, n.log.commit)
	n.send(to, Message{Kind: Learn, Entries: entries})
}

// onLearn takes chosen values from anyone, however old the message.
func (n *Node) onLearn(m Message) {
	ambitious, before := n.lead != nil || n.watch.preVoting, n.log.commit
	n.promise(m.Ballot)
	s := m.Snapshot
	if s != nil && s.Slot > n.log.commit {
		n.restore(s)
	}
	for _, e := range m.Entries {
		if e.Slot == n.log.commit+1 {
			n.accept(e.Slot, e.Value)
			n.commitTo(e.Slot)
		}
	}
	// The voters may have changed, and a ballot may choose only its own values.
	if ambitious && n.log.commit > before {
		n.reached("a candidate was taught")
		n.preVote()
	}
}

func (n *Node) restore(s *Snapshot) {
	n.reached("installed a snapshot")
	n.log.install(s)
	out := &n.out
	out.ready.Write.Snapshot, out.ready.Restore, out.ready.Commands = s, s, nil
	out.snapshotAt, out.bytes = s.Slot, 0
}
