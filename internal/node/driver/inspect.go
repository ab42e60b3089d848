package driver

import (
	"cmp"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
)

// View returns the latest view that the node knows.
func (d *Driver) View() *view.View {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.server.View()
}

// Admitted reports whether the manager has ever admitted this incarnation.
func (d *Driver) Admitted() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.server.Self() != nil
}

// Ready returns nil if the node does its whole share of the work, or else why not.
func (d *Driver) Ready() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return cmp.Or(d.lostVote, d.server.Ready())
}

// Describe fills in what the node knows of its cluster.
func (d *Driver) Describe(status *adminapi.Status) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.server.Describe(status)
	for i := range status.History {
		status.History[i].Time = d.viewLogger.heard[status.History[i].View]
	}
	refusal := d.mesh.Refusal()
	if refusal != "" && status.Trouble != "" {
		status.Trouble = refusal
	} else if d.lostVote != nil {
		status.Trouble = d.lostVote.Error()
	}
}

// Stats returns what the incarnation has counted.
func (d *Driver) Stats() adminapi.Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	stats := d.stats
	stats.Connections = d.clients.sockets
	d.server.Count(&stats)
	return stats
}

// Inventory lists the node's copies, for a recovery.
func (d *Driver) Inventory() adminapi.Inventory {
	d.mu.Lock()
	defer d.mu.Unlock()
	inventory := d.server.Inventory()
	inventory.LostVote = d.lostVote != nil
	return inventory
}
