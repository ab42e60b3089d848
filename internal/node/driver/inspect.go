package host

import (
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/view"
)

// View returns the latest view that the node knows.
func (h *Host) View() *view.View {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.server.View()
}

// Admitted reports whether the manager has ever admitted this incarnation.
func (h *Host) Admitted() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.server.Self() != nil
}

// Ready returns nil if the node does its whole share of the work, or else why not.
func (h *Host) Ready() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.server.Ready()
}

// Describe fills in what the node knows of its cluster.
func (h *Host) Describe(status *admin.Status) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.server.Describe(status)
	for i := range status.History {
		status.History[i].Time = h.story.heard[status.History[i].View]
	}
	if refusal := h.mesh.Refusal(); refusal != "" && status.Trouble != "" {
		status.Trouble = refusal
	}
}

// Stats returns what the incarnation has counted.
func (h *Host) Stats() admin.Stats {
	h.mu.Lock()
	defer h.mu.Unlock()
	stats := h.stats
	stats.Connections = len(h.clients.byID)
	h.server.Count(&stats)
	return stats
}

// Inventory lists the node's copies, for a recovery.
func (h *Host) Inventory() admin.Inventory {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.server.Inventory()
}
