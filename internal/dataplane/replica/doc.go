// Package replica is one node's copy of one bucket, and the protocol that keeps
// the copies equal. It is pure: placements, messages, requests and ticks go in,
// and messages, disk records and answers go out through a Host. It does not know
// who decides the placements, or what an effect means.
//
// # The contract
//
// The primary orders effects into entries, and every member applies an entry as
// soon as it has it. An entry is committed when every member has it on disk. No
// answer, event or snapshot leaves a node until the state that it was computed
// from is committed.
//
// A Host calls the methods of a Replica one at a time, and calls Flush after
// each run of them and whenever Durable advances. Messages may be lost, repeated
// and reordered. Records must reach the disk in order.
//
// # The chapters
//
// The Replica itself starts views and commits entries:
//
//	viewchange.go  adopting the best holder's log, the fence, activation
//	commit.go      ordering entries, and counting acknowledgements
//	park.go        standing still so that learners can become members
//
// The rest of its state has owners. These last as long as it does:
//
//	log.go         the entries in memory, and going back on uncommitted ones
//	record.go      what goes to disk, and how it is read back
//	replies.go     holding answers back; reads by read lease and ordered reads
//
// These last for one view:
//
//	sender.go      sending the log to other nodes, from wherever each has got to
//	receiver.go    taking the log of one other node, and acknowledging it
//	snapshot.go    both ends of a snapshot, for when the log does not reach back
//	pace.go        timing the members against each other
//	verify.go      comparing the copies at one position
//	warm.go        having the indexes ready before becoming primary
package replica
