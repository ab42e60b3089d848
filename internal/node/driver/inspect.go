package driver

import (
	"cmp"

	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
)

// View returns the latest view that the node knows.
func (h *Driver) View() *view.View {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.server.View()
}

// Admitted reports whether the manager has ever admitted this incarnation.
func (h *Driver) Admitted() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.server.Self() != nil
}

// Ready returns nil if the node does its whole share of the work, or else why not.
func (h *Driver) Ready() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return cmp.Or(h.lostVote, h.server.Ready())
}

// Describe fills in what the node knows of its cluster.
func (h *Driver) Describe(status *adminapi.Status) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.server.Describe(status)
	for i := range status.History {
		status.History[i].Time = h.viewLogger.heard[status.History[i].View]
	}
	refusal := h.mesh.Refusal()
	if refusal != "" && status.Trouble != "" {
		status.Trouble = refusal
	} else if h.lostVote != nil {
		status.Trouble = h.lostVote.Error()
	}
}

// Stats returns what the incarnation has counted.
func (h *Driver) Stats() adminapi.Stats {
	h.mu.Lock()
	defer h.mu.Unlock()
	stats := h.stats
	stats.Connections = h.clients.sockets
	h.server.Count(&stats)
	return stats
}

// Inventory lists the node's copies, for a recovery.
func (h *Driver) Inventory() adminapi.Inventory {
	h.mu.Lock()
	defer h.mu.Unlock()
	inventory := h.server.Inventory()
	inventory.LostVote = h.lostVote != nil
	return inventory
}
