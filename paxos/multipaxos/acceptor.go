package multipaxos

// promise raises the node's ballot to b, which ends any attempt of its own.
// Promising more than was asked for is always safe.
func (n *Node) promise(b Ballot) {
	if n.promised.less(b) {
		n.promised = b
		n.follow(0)
	}
}

// accept records v for slot, in the ballot that the node has promised.
func (n *Node) accept(slot uint64, v Value) {
	e := Entry{Slot: slot, Ballot: n.promised, Value: v}
	n.log.put(e)
	n.out.ready.Write.Entries = append(n.out.ready.Write.Entries, e)
}

// onRequest handles a message from the owner of a ballot.
func (n *Node) onRequest(m Message) {
	if m.Ballot.less(n.promised) {
		n.reached("refused a lower ballot")
		n.send(m.From, Message{Kind: Refuse})
		return
	}
	n.promise(m.Ballot)
	switch m.Kind {
	case Prepare:
		n.onPrepare(m)
	case Accept:
		n.onAccept(m)
	case TakeOver:
		n.onTakeOver(m)
	}
}

func (n *Node) onPrepare(m Message) {
	// What this node accepted for the chosen slots may be gone into a snapshot.
	if m.Commit < n.log.commit {
		n.teach(m.From, m.Commit)
		return
	}
	n.follow(n.watch.leader)
	entries, next := n.log.batch(max(m.Slot, n.log.commit+1), n.log.end())
	if next > n.log.end() {
		next = 0
	}
	n.send(m.From, Message{Kind: Promise, Slot: m.Slot, Mark: next, Entries: entries})
}

func (n *Node) onAccept(m Message) {
	n.follow(m.From)
	for _, e := range m.Entries {
		if n.log.open(e.Slot) && n.log.at(e.Slot).Ballot != m.Ballot {
			n.accept(e.Slot, e.Value)
		}
	}
	// Only a value from this very ballot is surely the one that its leader chose.
	through := n.log.through(m.Ballot)
	n.commitTo(min(m.Commit, through))
	n.send(m.From, Message{Kind: Accepted, Slot: through, Mark: m.Mark, Heartbeat: m.Heartbeat})
}
