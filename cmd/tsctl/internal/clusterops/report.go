package clusterops

import "tuplespace.example/tsd/internal/protocol/view"

// Report is a Recovery as an operator needs to see it.
type Report struct {
	// View is the latest that was found, and Epoch the one that would begin.
	View    uint64      `json:"view"`
	Epoch   uint64      `json:"epoch"`
	Found   []FoundNode `json:"found"`
	Missing []NamedNode `json:"missing"`
	// Tuples counts those in the copies that are kept, one of each of Buckets.
	Buckets int `json:"buckets"`
	Tuples  int `json:"tuples"`
	// Stale lists the buckets whose best copy may lack acknowledged writes.
	Stale []int `json:"stale"`
	// Crashed lists those of them whose holders may have lost only their last writes.
	Crashed []int `json:"crashed"`
}

// NamedNode is a node's two names.
type NamedNode struct {
	ID   view.NodeID `json:"id"`
	Addr string      `json:"addr"`
}

// FoundNode is a node that survives.
type FoundNode struct {
	NamedNode
	// View is the latest that it knows, and Tuples counts those in all its copies.
	View   uint64 `json:"view"`
	Tuples int    `json:"tuples"`
	// Epoch is behind the others' on a node that missed an earlier recovery.
	Epoch uint64 `json:"epoch"`
	// Kept counts the buckets of which it has the best copy.
	Kept int `json:"kept"`
}

// Report says what was found, and what could be lost.
func (r *Recovery) Report() Report {
	report := Report{View: r.Old.Number, Epoch: r.New.Epoch, Buckets: len(r.Choices), Missing: []NamedNode{}, Stale: []int{}, Crashed: []int{}}
	kept := map[view.NodeID]int{}
	for b, c := range r.Choices {
		kept[c.Node]++
		report.Tuples += c.Tuples
		if !c.Whole {
			report.Stale = append(report.Stale, b)
		}
		if c.Crashed {
			report.Crashed = append(report.Crashed, b)
		}
	}
	for _, s := range r.survivors {
		n := FoundNode{NamedNode: NamedNode{s.Node, s.Addr}, View: s.view.Number, Epoch: s.view.Epoch, Kept: kept[s.Node]}
		for _, c := range s.Copies {
			n.Tuples += c.Tuples
		}
		report.Found = append(report.Found, n)
	}
	for _, n := range r.Missing {
		report.Missing = append(report.Missing, NamedNode{n.ID, n.Addr})
	}
	return report
}
