package server

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/dataplane/budget"
	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// cutOffTicks is longer than the manager takes to replace its leader.
const cutOffTicks = 3 * view.TicksPerTimeout

// Why an incarnation ends. Any other error from ExitReason is a reason not to go on.
var (
	// ErrKilled means that the node was killed, and must stay out.
	ErrKilled = errors.New("this node was killed")
	// ErrStopped means that the node has handed its work over, after Stop.
	ErrStopped = errors.New("this node has handed its work over")
	// ErrStale means that the manager knows a later incarnation, so the data
	// directory was put back from a copy. The node must start again.
	ErrStale = errors.New("the data directory is older than the cluster's record of it")
)

// Stop asks the manager to remove the node, so that its end delays nobody.
func (s *Server) Stop() { s.manager.stopping, s.manager.urgent = true, true }

// ExitReason returns nil for as long as the incarnation should go on.
func (s *Server) ExitReason() error {
	n := s.view.Node(s.cfg.Self)
	switch {
	case n != nil && n.State == view.Killed:
		return ErrKilled
	case s.manager.stopping && (s.self == nil || !s.self.Up()):
		return ErrStopped
	case n != nil && n.Incarnation > s.cfg.Incarnation:
		return ErrStale
	case s.manager.refusal != "" && s.journal.damage != nil:
		return fmt.Errorf("%w; %s", s.journal.damage, s.manager.refusal)
	case s.manager.refusal != "":
		return errors.New(s.manager.refusal)
	}
	return nil
}

// Notice returns what the node's clients were last told of it.
func (s *Server) Notice() wire.Notice { return s.notice }

func (s *Server) updateNotice() {
	var n wire.Notice
	unmanaged := s.manager.silent >= cutOffTicks && s.manager.ticks >= cutOffTicks
	switch {
	case s.whyStopped() != "":
		n.Reason = s.whyStopped()
	case s.journal.stuck >= cutOffTicks && !s.journal.writing:
		n.Reason = s.cfg.Addr + " is waiting for room on its disk"
	case s.journal.stuck >= cutOffTicks:
		n.Reason = s.cfg.Addr + " is waiting for its disk"
	case unmanaged && len(s.cutFrom()) > 0:
		n.Reason = fmt.Sprintf("%s is cut off from %s, and %s", s.cfg.Addr, strings.Join(s.view.Addrs(s.cutFrom()), ", "), replica.Unmanaged)
	case unmanaged && s.self == nil:
		n.Reason = s.cfg.Addr + " has just started, and " + replica.Unmanaged
	}
	n.CutOff = n.Reason != ""
	if n != s.notice {
		s.notice = n
		s.out.Notify(n)
	}
}

// Ready returns nil if the node does its whole share of the work, or else why not.
func (s *Server) Ready() error {
	switch {
	case s.notice.CutOff:
		return errors.New(s.notice.Reason)
	case s.manager.stopping:
		return errors.New("it is stopping")
	case s.self == nil:
		return errors.New("it is waiting for the manager to admit it")
	case s.self.Slow != (view.Slowness{}):
		return errors.New("the node is kept out for being slow: " + s.self.Slow.String())
	case s.self.State != view.Live && s.self.State != view.Spare:
		return errors.New("it is " + s.self.State.String())
	}
	for i, b := range s.buckets {
		p := &s.view.Buckets[i]
		if p.Since == 0 {
			return errors.New("the cluster is still forming")
		}
		if slices.Contains(p.Members, s.cfg.Self) && !b.replica.Active() {
			return errors.New("it is waiting for a change of view")
		}
	}
	return nil
}

// Describe fills in what the server knows of a status.
func (s *Server) Describe(status *adminapi.Status) {
	var leader view.NodeID
	if s.Managed() {
		leader = s.manager.leader
	}
	// With no manager to remove them, dead nodes stay in the view.
	reachable := func(id view.NodeID) bool { return leader != 0 || id == s.cfg.Self || !s.peers.of(id).unheard() }
	status.Describe(s.view, leader, s.manager.copying, reachable)
	for i := range status.Nodes {
		n := &status.Nodes[i]
		p := s.peers.of(n.ID)
		supports, room := p.supports, p.room
		if n.ID == s.cfg.Self {
			supports, room = s.cfg.Supports, s.room
		}
		n.Version, n.Trouble = supports, cmp.Or(n.Trouble, room.trouble())
		if why, ok := s.holdsUp(n.ID); ok && n.Trouble == "" {
			n.Trouble = "it holds writes up, and the cluster cannot spare it: " + why.String()
		}
	}
	if err := s.Ready(); err != nil {
		status.Trouble = err.Error()
	}
	if leader == 0 {
		status.Survives = 0
	}
}

// Count fills in what the server knows of the node's statistics.
func (s *Server) Count(stats *adminapi.Stats) {
	stats.View, stats.ClusterVersion = s.view.Number, s.view.ClusterVersion
	stats.Bytes, stats.MaxBytes, stats.Full = s.Bytes(), s.cfg.MaxBytes, s.room.trouble() != ""
	for part := range budget.Parts {
		stats.Budget = append(stats.Budget, adminapi.Usage{Part: part.String(), Used: s.budget.Used[part], Limit: s.budget.Limit(part)})
	}
	stats.Budget[budget.Log].Limit = s.logAllowance()
	stats.Slow = map[string]view.Slowness{}
	lag := map[view.NodeID]uint64{}
	for _, b := range s.buckets {
		b.replica.Count(stats, lag)
	}
	for _, n := range s.view.Nodes {
		if n.Slow != (view.Slowness{}) {
			stats.Slow[n.Addr] = n.Slow
		} else if why, ok := s.holdsUp(n.ID); ok {
			stats.Slow[n.Addr] = why
		}
		entries, fed := lag[n.ID]
		if fed && n.Up() {
			stats.Lag = append(stats.Lag, adminapi.Lag{Addr: n.Addr, Entries: entries})
		}
	}
}

// Bytes estimates the memory that the node's tuples take.
func (s *Server) Bytes() int64 { return s.budget.Used[budget.Tuples] }

// Inventory lists the node's copies, for a recovery.
func (s *Server) Inventory() adminapi.Inventory {
	inv := adminapi.Inventory{
		Node: s.cfg.Self, Addr: s.cfg.Addr, Role: s.cfg.Role, Incarnation: s.cfg.Incarnation,
		Doubted: s.cfg.Doubted, Supports: s.cfg.Supports, Managed: s.Managed(), View: codec.Append(nil, s.view),
	}
	for _, b := range s.buckets {
		var c adminapi.Copy
		end := b.replica.End()
		if end.Index > 0 {
			c = adminapi.Copy{End: end, Tuples: b.replica.State().Tuples()}
		}
		inv.Copies = append(inv.Copies, c)
		inv.LastID = max(inv.LastID, b.replica.State().LastID())
	}
	return inv
}
