// Package model holds Spin models of the protocol that keeps one bucket's copies
// equal, and the test that checks them. It imports nothing of the product, so a
// change to the protocol must be made in the models by hand.
//
// bucket.pml has three nodes and a manager. It covers commit, view change and its
// fence, crashes that lose unsynced entries, park and join, and lease and ordered
// reads. In every state that it can reach:
//
//	acknowledgedIsEverywhere  what commits is on every member's disk
//	committedLogsAgree        no two views commit different entries at one index
//	holdersHaveEverything     every holder has every committed entry on disk
//	readsAreCurrent           a node that may answer a read has all that committed
//	readsAreCommitted         an answer that may leave shows nothing else
//	parkedIsQuiescent         at the report of parked, every copy is the committed log
//
// The search is exhaustive, but only at the small sizes that the test lists. The
// test also leaves out each rule in turn, and requires a check to fail.
//
// It does not cover progress, consensus among the managers, snapshots, suspects
// or what entries mean. Time is reduced to the order in which leases and fences
// end, so the margin for clock rate is assumed.
//
// removal.pml checks that order, by counting ticks. It covers read leases on demand,
// a removal on a refused connection that may be false, a change of the manager's
// leader, and a change of the failure timeout.
//
// To see the history that a rule prevents, in a copy of this directory:
//
//	spin -DOMIT=Fence -search bucket.pml
//	spin -DOMIT=Fence -replay -p -g bucket.pml
package model
