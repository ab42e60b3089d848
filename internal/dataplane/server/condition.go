package server

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"tuplespace.example/tsd/internal/dataplane/replica"
	"tuplespace.example/tsd/internal/protocol/adminapi"
	"tuplespace.example/tsd/internal/protocol/codec"
	"tuplespace.example/tsd/internal/protocol/view"
	"tuplespace.example/tsd/internal/protocol/wire"
)

// cutOffTicks is longer than the manager takes to replace its leader.
const cutOffTicks = 3 * view.TicksPerTimeout

// Why an incarnation ends. Any other error from Fate is a reason not to go on.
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

// Fate returns nil for as long as the incarnation should go on.
func (s *Server) Fate() error {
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
	if s.journal.stuck >= cutOffTicks {
		n.Reason = s.cfg.Addr + " is waiting for its disk"
	} else if m := &s.manager; m.silent >= cutOffTicks && m.ticks >= cutOffTicks {
		if cut := s.cutFrom(); len(cut) > 0 {
			n.Reason = fmt.Sprintf("%s is cut off from %s, and %s", s.cfg.Addr, strings.Join(s.view.Addrs(cut), ", "), replica.Unmanaged)
		} else if s.self == nil {
			n.Reason = s.cfg.Addr + " has just started, and " + replica.Unmanaged
		}
	}
	if n.CutOff = n.Reason != ""; n != s.notice {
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
func (s *Server) Describe(status *admin.Status) {
	var leader view.NodeID
	if s.Managed() {
		leader = s.manager.leader
	}
	status.Describe(s.view, leader, s.manager.copying)
	if err := s.Ready(); err != nil {
		status.Trouble = err.Error()
	}
	if leader == 0 {
		status.Survives = 0
	}
}

// Count fills in what the server knows of the node's statistics.
func (s *Server) Count(stats *admin.Stats) {
	stats.View, stats.Bytes, stats.MaxBytes = s.view.Number, s.bytes, s.cfg.MaxBytes
	lag := map[view.NodeID]uint64{}
	for i, b := range s.buckets {
		r := b.replica
		stats.Tuples += r.State().Tuples()
		if s.view.Buckets[i].Primary == s.cfg.Self {
			waiters, watches := r.Waiting()
			stats.Waiters += waiters
			stats.Watches += watches
			stats.Transactions += r.State().Transactions()
		}
		r.Lag(func(id view.NodeID, entries uint64) { lag[id] += entries })
	}
	for _, n := range s.view.Nodes {
		if entries, fed := lag[n.ID]; fed && n.Up() {
			stats.Lag = append(stats.Lag, admin.Lag{Addr: n.Addr, Entries: entries})
		}
	}
}

// Bytes estimates the memory that the node's tuples take.
func (s *Server) Bytes() int64 { return s.bytes }

// Parked reports whether writes to any of the node's buckets wait for a join.
func (s *Server) Parked() bool {
	return slices.ContainsFunc(s.buckets, func(b *bucket) bool { return b.replica.Parked() })
}

// Inventory lists the node's copies, for a recovery.
func (s *Server) Inventory() admin.Inventory {
	inv := admin.Inventory{
		Node: s.cfg.Self, Addr: s.cfg.Addr, Role: s.cfg.Role, Incarnation: s.cfg.Incarnation,
		Managed: s.Managed(), View: codec.Append(nil, s.view),
	}
	for _, b := range s.buckets {
		var c admin.Copy
		if end := b.replica.End(); end.Index > 0 {
			c = admin.Copy{End: end, Tuples: b.replica.State().Tuples()}
		}
		inv.Copies = append(inv.Copies, c)
	}
	return inv
}
