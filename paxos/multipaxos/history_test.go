package multipaxos

import (
	"errors"
	"slices"
	"testing"

	"tuplespace.example/tsd/paxos"
)

// voters returns a world of size hosts, of which the first count vote. Node 1 leads.
func voters(t testing.TB, count, size int) *world {
	w := newWorld(t, size, Config{})
	var ids []uint64
	for _, h := range w.hosts[:count] {
		ids = append(ids, h.id)
	}
	w.finish("the first voters", w.host(1).setVoters(ids...))
	return w
}

func among(ids ...uint64) func(Message) bool {
	return func(m Message) bool { return slices.Contains(ids, m.From) && slices.Contains(ids, m.To) }
}

func nothing(Message) bool { return false }

func (w *world) wantApplied(count int) {
	w.t.Helper()
	if len(w.applied) != count {
		w.failf("%d commands were applied, want %d", len(w.applied), count)
	}
}

func TestAPromiseOutlivesARestart(t *testing.T) {
	w := voters(t, 3, 3)
	w.host(3).campaign()
	w.deliver(func(m Message) bool { return m.Kind == Prepare && m.To == 2 })
	w.host(2).restart()
	stale := w.host(1).append(0)
	w.deliver(among(1, 2))
	if !errors.Is(stale.err, paxos.ErrLeadershipLost) {
		t.Fatalf("the old leader's command ended as %+v", stale)
	}
}

func TestANewLeaderKeepsAValueThatOnlyTheOldOneKnewWasChosen(t *testing.T) {
	w := voters(t, 3, 3)
	acknowledged := w.host(1).append(0)
	w.deliver(func(m Message) bool { return among(1, 2)(m) && !acknowledged.done })
	w.host(1).Node = nil
	w.host(3).campaign()
	w.deliver(nil)
	if !acknowledged.succeeded() || len(w.host(3).applied) != 1 {
		t.Fatalf("the command ended as %+v, and the new leader applied %q", acknowledged, w.host(3).applied)
	}
}

func TestOfTwoAcceptedValuesTheOneWithTheHigherBallotWins(t *testing.T) {
	w := voters(t, 3, 3)
	w.host(1).append(0)
	w.deliver(nothing)
	w.host(2).campaign() // its barrier takes the same slot, and only it learns that
	w.deliver(func(m Message) bool { return among(2, 3)(m) && !w.host(2).lead.established() })
	w.host(2).Node = nil
	w.host(1).campaign()
	w.leader()
	w.wantApplied(0)
}

func TestLearningOfAChoiceRulesOutLowerBallots(t *testing.T) {
	w := voters(t, 3, 3)
	w.host(2).campaign()
	w.deliver(among(1, 2))
	w.host(3).preVote()
	w.deliver(func(m Message) bool { return m.Kind == PreVote || m.Kind == Learn })
	got, want := w.host(3).disk.State, w.host(2).disk.State
	if got != want {
		t.Fatalf("the pupil has %+v on disk, and its teacher %+v", got, want)
	}
}

func TestAGapIsFilledAndTheValueAfterItKept(t *testing.T) {
	w := voters(t, 3, 3)
	w.host(1).append(0)
	w.deliver(nothing)
	w.host(1).append(0)
	w.deliver(func(m Message) bool { return m.To == 2 })
	w.host(1).Node = nil
	w.leader()
	w.wantApplied(1)
	if w.reached["filled a gap"] != 1 {
		t.Errorf("reached %v", w.reached)
	}
}

func TestAValueThatABarrierMissedStaysDead(t *testing.T) {
	w := voters(t, 3, 3)
	for range 5 {
		w.host(1).append(0)
	}
	w.deliver(nothing)
	w.host(1).Node = nil
	w.leader().Node = nil
	w.host(1).restart() // the next leader finds the five commands here
	w.leader()
	w.wantApplied(0)
	if w.reached["skipped a value from before a barrier"] == 0 {
		t.Errorf("reached %v", w.reached)
	}
}

func TestPromisesTooLargeForOneMessageArriveWhole(t *testing.T) {
	w := voters(t, 3, 3)
	for i := range 2 * batchEntries {
		w.host(1).append(max(0, 3-i) * batchBytes)
	}
	w.deliver(func(m Message) bool { return m.To == 2 })
	w.host(1).Node = nil
	w.host(3).campaign()
	w.deliver(func(m Message) bool {
		size := 0
		for _, e := range m.Entries {
			size += len(e.Command)
		}
		return size <= batchBytes+paxos.MaxCommand
	})
	w.wantApplied(2 * batchEntries)
}

func TestAStableLeaderPipelinesWithoutPreparing(t *testing.T) {
	w := voters(t, 3, 3)
	for range 10 {
		w.host(1).append(0)
		w.host(1).work()
	}
	if len(w.flight) != 20 || slices.ContainsFunc(w.flight, func(m Message) bool { return m.Kind != Accept }) {
		t.Fatalf("ten unanswered commands sent %v", w.flight)
	}
	w.deliver(nil)
	w.wantApplied(10)
}

func TestAnAnswerToAnEarlierHeartbeatConfirmsNothing(t *testing.T) {
	w := voters(t, 3, 3)
	var held []Message
	w.host(1).confirm()
	w.deliver(func(m Message) bool {
		held = append(held, m)
		return m.To != 1
	})
	later := w.host(1).confirm()
	w.flight = held
	w.deliver(func(m Message) bool { return m.Heartbeat == held[0].Heartbeat })
	if later.done {
		t.Fatalf("the later call ended as %+v", later)
	}
}

func TestARemovalIsReportedOnlyOnceItOutlivesTheLeader(t *testing.T) {
	w := voters(t, 4, 4)
	w.host(4).Node = nil
	removal := w.host(1).setVoters(1, 2, 3)
	w.deliver(func(Message) bool { return !removal.done })
	w.host(1).Node = nil
	got := w.leader().Status().Voters
	if !removal.succeeded() || !slices.Equal(got, []uint64{1, 2, 3}) {
		t.Fatalf("the removal ended as %+v, and the voters are %v", removal, got)
	}
}

func TestANodeThatReturnsWithAHigherBallotCostsOneElection(t *testing.T) {
	w := voters(t, 3, 3)
	w.finish("the removal", w.host(1).setVoters(1, 2))
	w.host(3).campaign()
	w.deliver(nothing)
	first := w.host(1).setVoters(1, 2, 3)
	w.deliver(nil)
	if !errors.Is(first.err, paxos.ErrLeadershipLost) {
		t.Fatalf("the first try ended as %+v", first)
	}
	w.finish("the second try", w.leader().setVoters(1, 2, 3))
}

func TestAHandOverToASilentSuccessorEnds(t *testing.T) {
	w := voters(t, 3, 3)
	leader := w.host(1)
	transfer := leader.transfer()
	w.deliver(func(m Message) bool { return m.Kind != TakeOver })
	w.host(leader.lead.successor()).Node = nil
	refused := leader.append(0)
	if !errors.Is(refused.err, paxos.ErrBusy) {
		t.Fatalf("a command during the hand-over ended as %+v", refused)
	}
	w.runUntil("the hand-over to end", func() bool { return transfer.done })
	if !errors.Is(transfer.err, paxos.ErrNoSuccessor) {
		t.Fatal(transfer.err)
	}
	w.finish("a command", leader.append(0))
}

func TestADiskThatLacksAChosenSlotIsRefused(t *testing.T) {
	disk := voters(t, 3, 3).host(1).disk
	for i := range disk.Entries {
		damaged := disk
		damaged.Entries = slices.Concat(disk.Entries[:i], disk.Entries[i+1:])
		if _, err := New(Config{ID: 1}, damaged); err == nil {
			t.Errorf("a disk without slot %d was accepted", i+1)
		}
	}
}

// BenchmarkIdleTimeout is what three idle nodes cost a simulator for each
// failure timeout of simulated time.
func BenchmarkIdleTimeout(b *testing.B) {
	w := voters(b, 3, 3)
	for b.Loop() {
		for range TicksPerTimeout {
			for _, h := range w.hosts {
				h.Tick()
			}
			w.deliver(nil)
		}
	}
}
