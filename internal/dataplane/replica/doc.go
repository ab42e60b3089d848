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
//	commit.go      ordering entries, accepting them, and counting acknowledgements
//	read.go        holding answers back; lease and ordered reads
//	viewchange.go  adopting the best holder's log, the fence, activation
//	feed.go        sending a log to one node, from wherever it has got to
//	transfer.go    sending a snapshot when the log no longer reaches back
//	park.go        standing still so that learners can become members
//	verify.go      comparing the copies at one position
//	warm.go        having the indexes ready before becoming primary
//	log.go         the entries in memory, and going back on uncommitted ones
//	record.go      what goes to disk, and how it is read back
package replica
