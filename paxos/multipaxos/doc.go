// Package multipaxos is Multi-Paxos as a pure state machine. It owns the whole
// protocol behind the contract of package paxos, and has no goroutines,
// sockets, files, clocks or global randomness.
//
// # Driving a node
//
// Give a [Node] ticks, messages and calls, in any order and number. Messages
// may be lost, repeated and reordered. Then carry out what it asks for:
//
//	rd := node.Ready()
//	disk.Save(rd.Write)             // first: atomically and durably
//	send(rd.Messages)
//	err := node.Apply(rd, machine)  // may snapshot the machine
//	answer(rd.Results)
//
// Repeat until a Ready is empty. The node may be driven on while a write is
// under way, so long as each Ready is finished before the next is begun. After
// a crash, give [New] the disk, and start with an empty machine. Nobody changes
// a slice after passing it in or out, so messages need no copying or encoding.
//
// # The protocol
//
// A voter that hears no leader asks the others for pre-votes, and with a
// majority of them prepares a ballot for all slots past those that it knows are chosen.
// Whoever knows more teaches it instead of promising. With a majority's
// promises it proposes again what they had accepted, fills the gaps with
// no-ops, and ends with a barrier. From then on a command takes one round trip.
//
// Three rules go beyond the textbook:
//
//   - Slots are chosen in order, each by the voters that the slots before it
//     name. A leader proposes nothing past a change of voters until that is
//     chosen, and until its barrier it needs promises from each set in turn.
//   - A node learns of a choice only together with a ballot at least as high as
//     the one that made it, and promises that ballot. So a proposal made in
//     ignorance of a change of voters has a lower ballot than any made after it.
//   - A value remembers the ballot that first proposed it, and has no effect if
//     it follows a younger one in the log. So what a barrier did not recover
//     stays dead, even if a later leader finds it on some acceptor.
package multipaxos
