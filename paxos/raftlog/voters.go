package raftlog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/hashicorp/raft"

	"tuplespace.example/tsd/paxos"
	"tuplespace.example/tsd/paxos/internal/check"
)

func (l *raftLog) SetVoters(ctx context.Context, ids []uint64) error {
	ids, err := check.Voters(ids)
	if err != nil {
		return err
	}
	if !l.changing.TryLock() {
		return paxos.ErrBusy
	}
	defer l.changing.Unlock()
	term, err := l.Confirm(ctx)
	if err != nil {
		return err
	}
	err = l.changeVoters(ctx, term, ids)
	if errors.Is(err, paxos.ErrNotLeader) {
		return paxos.ErrLeadershipLost // earlier steps may have changed something
	}
	return err
}

func (l *raftLog) changeVoters(ctx context.Context, term uint64, ids []uint64) error {
	for _, id := range without(l.servers(raft.Nonvoter), ids...) {
		if err := l.remove(ctx, id); err != nil {
			return err
		}
	}
	for _, id := range without(ids, l.voters()...) {
		if err := l.add(ctx, term, id); err != nil {
			return err
		}
	}
	for {
		leaving := without(without(l.voters(), ids...), l.id)
		if len(leaving) == 0 {
			break
		}
		if err := l.removeOneOf(ctx, term, leaving); err != nil {
			return err
		}
	}
	if slices.Contains(ids, l.id) {
		return nil
	}
	if err := l.handOver(ctx, term); err != nil {
		return err
	}
	return paxos.ErrLeadershipLost
}

// add lets a node catch up as a non-voter first, since raft counts a voter
// towards the majority from the moment that it is proposed.
func (l *raftLog) add(ctx context.Context, term, id uint64) error {
	err := l.calls.do(ctx, func() raft.Future { return l.raft.AddNonvoter(serverID(id), address(id), 0, 0) })
	if err != nil {
		return err
	}
	round, end := l.peers.newRound(term), l.raft.LastIndex()
	if err := l.awaitLeading(ctx, term, func() bool { return l.peers.answered(id, round, end) }); err != nil {
		return err
	}
	return l.calls.do(ctx, func() raft.Future { return l.raft.AddVoter(serverID(id), address(id), 0, 0) })
}

// removeOneOf removes a voter without whom a majority still answers. Removing
// a live voter before a dead one could leave none.
func (l *raftLog) removeOneOf(ctx context.Context, term uint64, leaving []uint64) error {
	round, i := l.callRoll(term), -1
	err := l.awaitLeading(ctx, term, func() bool {
		i = slices.IndexFunc(leaving, func(id uint64) bool { return l.majorityAnswered(without(l.voters(), id), round) })
		return i >= 0
	})
	if err != nil {
		return err
	}
	return l.remove(ctx, leaving[i])
}

func (l *raftLog) remove(ctx context.Context, id uint64) error {
	return l.calls.do(ctx, func() raft.Future { return l.raft.RemoveServer(serverID(id), 0, 0) })
}

func (l *raftLog) Transfer(ctx context.Context) error {
	if !l.changing.TryLock() {
		return paxos.ErrBusy
	}
	defer l.changing.Unlock()
	term, err := l.settle(ctx)
	if err != nil {
		return err
	}
	return l.handOver(ctx, term)
}

// handOver picks the successor itself. Raft might pick a dead one, and refuses
// commands for as long as it waits for it.
func (l *raftLog) handOver(ctx context.Context, term uint64) error {
	others := without(l.voters(), l.id)
	if len(others) == 0 {
		return paxos.ErrNoSuccessor
	}
	search, cancel := context.WithTimeout(ctx, 3*l.raft.ReloadableConfig().ElectionTimeout)
	defer cancel()
	round, end, i := l.callRoll(term), l.raft.CommitIndex(), -1
	err := l.awaitLeading(search, term, func() bool {
		i = slices.IndexFunc(others, func(id uint64) bool { return l.peers.answered(id, round, end) })
		return i >= 0
	})
	if err == nil {
		err = l.calls.do(ctx, func() raft.Future {
			return l.raft.LeadershipTransferToServer(serverID(others[i]), address(others[i]))
		})
	}
	switch {
	case errors.Is(err, paxos.ErrClosed), errors.Is(err, paxos.ErrBusy):
		return err
	case err == nil || !l.leads(term):
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	case errors.Is(err, context.DeadlineExceeded):
		return paxos.ErrNoSuccessor
	}
	return fmt.Errorf("%w (%w)", paxos.ErrNoSuccessor, err)
}

func (l *raftLog) voters() []uint64 { return l.servers(raft.Voter) }

func (l *raftLog) servers(suffrage raft.ServerSuffrage) []uint64 {
	var ids []uint64
	for _, s := range l.raft.GetConfiguration().Configuration().Servers {
		if s.Suffrage == suffrage {
			ids = append(ids, nodeID(s.ID))
		}
	}
	slices.Sort(ids)
	return ids
}

// replicatesTo reports whether this node still leads id in term.
func (l *raftLog) replicatesTo(id, term uint64) bool {
	return l.leads(term) && (slices.Contains(l.voters(), id) || slices.Contains(l.servers(raft.Nonvoter), id))
}

func without(ids []uint64, drop ...uint64) []uint64 {
	return slices.DeleteFunc(slices.Clone(ids), func(id uint64) bool { return slices.Contains(drop, id) })
}
