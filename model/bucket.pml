/*
 * One bucket on three nodes: commit, view change, the fence, park and join, and
 * reads. The comments name the Go function that each step stands for.
 *
 * A message is a variable that only grows, and that its receiver may act on at
 * any later time or never. That covers loss, repetition and delay. The manager
 * may drop any node at any time, since it cannot tell a slow one from a dead one.
 */

/* The size. FIRST is the members of the first view, whose primary is node 0. */
#ifndef VIEWS
#define VIEWS   3
#define WRITES  1
#define CRASHES 1
#define FIRST   3
#endif
#define NODES   3

/* The rules. -DOMIT=Rule leaves one out, to show what it is for. */
mtype = {
	None, EveryMember, SyncFirst, HoldAnswers, LeaveOldView, CutTail, KeepAHolder,
	HolderByReport, Drain, Fence, InheritFence, LeaseNamesView, LeaseNeedsActive, WholeRound
};
#ifndef OMIT
#define OMIT None
#endif
#define RULE(r) (OMIT != r)

/* A set of nodes has a bit for each. */
#define ONLY(n)    (1 << (n))
#define IN(n, set) (((set) & ONLY(n)) != 0)
#define ALL(P)     (P(0) && P(1) && P(2))
#define EVERYONE   7

/*
 * A view and an index identify an entry, so a log is a number with one octal
 * digit, the view, for each of up to six entries. The first is the lowest digit.
 */
#define LEN(l)       (((l) > 0) + ((l) > 7) + ((l) > 63) + ((l) > 511) + ((l) > 4095) + ((l) > 32767))
#define UPTO(l, i)   ((l) & ((1 << 3 * (i)) - 1))
#define LAST(l)      ((l) > 0 -> (l) >> 3 * (LEN(l) - 1) : 0)
#define PLUS(l, v)   ((l) | (v) << 3 * LEN(l))
#define PREFIX(a, b) (UPTO(b, LEN(a)) == (a))
#define ABOVE(a, b)  (LAST(a) > LAST(b) || LAST(a) == LAST(b) && (a) > (b))

/* A placement, and the messages that have been sent in it. */
typedef View {
	byte primary, members, fenced;
	byte unreported;   /* the holders that have yet to send a Report */
	int  log;          /* the best reported log, and then the primary's */
	bool started;      /* the primary has added the view's first entry */
	byte acked[NODES]; /* an index, from each node's latest Ack */
	byte committed     /* an index; not zero once the view is activated */
}
View views[VIEWS + 1];

/* The manager. Its holders and fence change within a view, at its activation. */
mtype = { Activating, Running, Parked, Drained };
byte latest = 1, holders, fenced;
mtype phase = Running;
#define NOW views[latest]

/* The nodes. One that has restarted sits out the view that it is in. */
byte view[NODES];
bool restarted[NODES];
int  log[NODES], disk[NODES];
#define MINE(n)    views[view[n]]
#define MEMBER(n)  (!restarted[n] && IN(n, MINE(n).members))
#define PRIMARY(n) (MEMBER(n) && MINE(n).primary == (n))
#define ACTIVE(n)  (MEMBER(n) && MINE(n).committed > 0)

/*
 * A lease only allows more, so a node has one unless time rules it out. When the
 * leases from before some view have run out, a node that lacks that view has
 * none: any later one names a view that it does not know (server.onHeartbeatAck).
 */
byte leaseNeeds[NODES];
#define LEASED(n) (view[n] >= leaseNeeds[n] || !RULE(LeaseNamesView))

inline expireLease(n, before) {
	leaseNeeds[n] = (view[n] < before && leaseNeeds[n] < before -> before : leaseNeeds[n])
}

/* For the bounds and the checks alone. */
byte writes, crashes;
int  chosen = 1; /* the longest log that was ever committed */
hidden byte acknowledgedIsEverywhere, committedLogsAgree, holdersHaveEverything;
hidden byte readsAreCurrent, readsAreCommitted, parkedIsQuiescent;

/* Scratch, within one step. */
hidden byte each, shared, reach, dropped;
hidden int  prefix;

/* Reads change nothing, so every state is checked for what any read would say. */
#define CONFIRMS(m, n)  (!IN(m, MINE(n).members) || view[m] <= view[n] && !restarted[m] || !RULE(WholeRound) && (m) != (n))
#define LEASE_READ(n)   ((ACTIVE(n) || MEMBER(n) && !RULE(LeaseNeedsActive)) && LEASED(n))
#define ORDERED_READ(n) (ACTIVE(n) && PRIMARY(n) && CONFIRMS(0, n) && CONFIRMS(1, n) && CONFIRMS(2, n))
#define RELEASED(n)     (ACTIVE(n) && (LEN(log[n]) <= MINE(n).committed || !RULE(HoldAnswers)))

inline check() {
	for (each : 0 .. NODES - 1) {
		readsAreCurrent = !LEASE_READ(each) && !ORDERED_READ(each) || PREFIX(chosen, log[each]);
		assert(readsAreCurrent);
		readsAreCommitted = !RELEASED(each) || PREFIX(log[each], chosen);
		assert(readsAreCommitted);
		holdersHaveEverything = !IN(each, holders) || PREFIX(chosen, disk[each]);
		assert(holdersHaveEverything)
	}
}

proctype checker() {
end:
	do
	:: d_step { check(); skip }
	od
}

/* States that differ only in messages which nobody can act on are made the same. */
#define GONE(n, v) (view[n] > (v) || view[n] == (v) && restarted[n])
#define PAST(n)    (GONE(n, each) || view[n] < each && !IN(n, views[each].members | views[each].fenced))

inline forget() {
	for (each : 1 .. latest) {
		if
		:: GONE(views[each].primary, each) ->
			views[each].acked[0] = 0; views[each].acked[1] = 0; views[each].acked[2] = 0
		:: else
		fi;
		if
		:: each < latest && ALL(PAST) ->
			views[each].primary = 0; views[each].members = 0; views[each].fenced = 0; views[each].unreported = 0;
			views[each].log = 0; views[each].started = false; views[each].committed = 0;
			views[each].acked[0] = 0; views[each].acked[1] = 0; views[each].acked[2] = 0
		:: else
		fi
	}
	skip
}

/* replica.Place: leave the old view, and report. Only a holder's log counts. */
#define MAY_ENTER(v) (view[me] < (v) && (v) <= latest && \
	(IN(me, views[v].members | views[v].fenced) || (v) == latest && phase == Parked))

inline enter(v) {
	view[me] = v;
	restarted[me] = false;
	leaseNeeds[me] = (leaseNeeds[me] <= v -> 0 : leaseNeeds[me]);
	if
	:: IN(me, views[v].unreported) ->
		views[v].unreported = views[v].unreported & ~ONLY(me);
		views[v].log = (ABOVE(log[me], views[v].log) -> log[me] : views[v].log)
	:: else
	fi;
	forget()
}

/* shared becomes the length of what this node's log has in common with a view's. */
inline compare(v) {
	shared = 0;
	do
	:: shared < LEN(log[me]) && shared < LEN(views[v].log) &&
		(UPTO(log[me], shared + 1) == UPTO(views[v].log, shared + 1) || !RULE(CutTail)) -> shared++
	:: else -> break
	od;
	skip
}

/*
 * replica.countAcks. Entries of earlier views commit only with one of this view.
 * The primary acts on an Ack at once, since an early commit only demands more.
 */
#define AWAITED(n, v) (IN(n, views[v].members) && (RULE(EveryMember) || (n) != (views[v].primary + 1) % NODES))

inline countAcks(v) {
	reach = LEN(views[v].log);
	for (each : 0 .. NODES - 1) {
		reach = (AWAITED(each, v) && views[v].acked[each] < reach -> views[v].acked[each] : reach)
	}
	prefix = UPTO(views[v].log, reach);
	if
	:: LAST(prefix) == v && reach > views[v].committed ->
		views[v].committed = reach;
		for (each : 0 .. NODES - 1) {
			acknowledgedIsEverywhere = !IN(each, views[v].members) || PREFIX(prefix, disk[each]);
			assert(acknowledgedIsEverywhere)
		}
		committedLogsAgree = PREFIX(chosen, prefix) || PREFIX(prefix, chosen);
		assert(committedLogsAgree);
		chosen = (prefix > chosen -> prefix : chosen)
	:: else
	fi
}

/* receiver.acknowledge */
inline acknowledge(v) {
	if
	:: views[v].started && !restarted[me] && !GONE(views[v].primary, v) ->
		compare(v);
		views[v].acked[me] = shared;
		countAcks(v)
	:: else
	fi
}

/* receiver.extend: take the next entry of a view's log, in place of any that differ. */
inline extend(v) {
	compare(v);
	log[me] = UPTO(log[me], shared) | (UPTO(views[v].log, shared + 1) - UPTO(views[v].log, shared));
	if
	:: !RULE(SyncFirst) -> acknowledge(v)
	:: else
	fi
}

/* durableLog.seal */
inline seal() {
	log[me] = PLUS(log[me], view[me]);
	MINE(me).log = log[me];
	MINE(me).started = true;
	MINE(me).fenced = 0
}

#define LEARNER     (!restarted[me] && view[me] == latest && (phase == Parked || phase == Drained))
#define ADOPTING    (PRIMARY(me) && !MINE(me).started && MINE(me).unreported == 0)
#define KNOWS(n)    (!IN(n, MINE(me).fenced) || view[n] >= view[me])
#define COMPLETE(n) (IN(n, NOW.members) || NOW.acked[n] == LEN(NOW.log))
#define HAS_ALL(n)  (disk[n] == chosen)

proctype node(byte me) {
end:
	do
	:: d_step { MAY_ENTER(1) -> enter(1) }
	:: d_step { MAY_ENTER(2) -> enter(2) }
	:: d_step { MAY_ENTER(3) -> enter(3) }
#if VIEWS > 3
	:: d_step { MAY_ENTER(4) -> enter(4) }
#endif

	/* A follower or a learner is fed by the primary, and that by the best holder. */
	:: d_step {
		((MEMBER(me) || LEARNER) && MINE(me).started || ADOPTING) && !PREFIX(MINE(me).log, log[me]) ->
		extend(view[me])
	}
	:: d_step {
		!RULE(LeaveOldView) && view[me] > 1 && views[view[me] - 1].started && !PREFIX(views[view[me] - 1].log, log[me]) ->
		extend(view[me] - 1);
		disk[me] = log[me];
		acknowledge(view[me] - 1)
	}

	/* The disk catches up. */
	:: d_step { disk[me] != log[me] -> disk[me] = log[me]; acknowledge(view[me]) }

	/* replica.tryStart: once the fenced nodes know, or else their leases have run out. */
	:: d_step {
		ADOPTING && log[me] == MINE(me).log ->
		if
		:: !ALL(KNOWS) && RULE(Fence) -> expireLease(0, view[me]); expireLease(1, view[me]); expireLease(2, view[me])
		:: else
		fi;
		seal()
	}

	/* A write. The primary may not have heard of a park, or may have unparked itself. */
	:: d_step { PRIMARY(me) && ACTIVE(me) && writes < WRITES -> writes++; seal() }

	/* replica.Standing */
	:: d_step {
		phase == Parked && view[me] == latest && PRIMARY(me) && ALL(COMPLETE) &&
		(NOW.committed == LEN(NOW.log) || !RULE(Drain)) ->
		phase = Drained;
		parkedIsQuiescent = ALL(HAS_ALL);
		assert(parkedIsQuiescent)
	}

	/* A crash loses what was not synced. The next incarnation needs a new view. */
	:: d_step {
		crashes < CRASHES && MEMBER(me) ->
		crashes++;
		log[me] = disk[me];
		view[me] = latest;
		restarted[me] = true;
		leaseNeeds[me] = 0;
		forget()
	}
	od
}

/* draft.issue. If the nodes that it leaves out have lapsed, it needs no fence. */
inline issue(set, head, lapsed) {
	dropped = ((RULE(InheritFence) -> fenced : 0) | NOW.members) & ~(set);
	views[latest + 1].members = set;
	views[latest + 1].primary = head;
	latest++;
	fenced = (lapsed -> 0 : dropped);
	holders = (RULE(HolderByReport) -> holders & NOW.members : NOW.members);
	NOW.unreported = holders | ONLY(NOW.primary);
	NOW.fenced = fenced;
	phase = Activating;
	for (each : 0 .. NODES - 1) {
		if
		:: lapsed && IN(each, dropped) -> expireLease(each, latest)
		:: else
		fi
	}
	forget()
}

/* draft.failOver and draft.finishMoves: a view that drops n, and is led by p. */
#define MAY_DROP(n, p) (latest < VIEWS && IN(n, NOW.members) && IN(p, NOW.members) && \
	(IN(p, holders) || !RULE(KeepAHolder)) && (NOW.primary == (n) || NOW.primary == (p)))

proctype dropper(byte n, p) {
end:
	do
	:: d_step { MAY_DROP(n, p) -> issue(NOW.members & ~ONLY(n), p, false) }
	:: d_step { MAY_DROP(n, p) -> issue(NOW.members & ~ONLY(n), p, true) }
	od
}

#define TAKES_PART(n) (!IN(n, NOW.members) || !GONE(n, latest))

proctype manager() {
end:
	do
	/* draft.activate */
	:: d_step { phase == Activating && NOW.committed > 0 -> holders = NOW.members; fenced = 0; phase = Running }

	/* draft.admit: a member has started again. */
	:: d_step { latest < VIEWS && !ALL(TAKES_PART) -> issue(NOW.members, NOW.primary, false) }

	/*
	 * draft.join: park, and then add the learners. Any other view abandons the join.
	 * Writes go on in a park here, so it stands for the copying before it too.
	 */
	:: d_step { latest < VIEWS && phase == Running && NOW.members != EVERYONE -> phase = Parked }
	:: d_step { phase == Drained -> issue(EVERYONE, NOW.primary, false) }
	od
}

init {
	atomic {
		holders = FIRST;
		NOW.members = FIRST;
		NOW.log = 1;
		NOW.started = true;
		NOW.committed = 1;
		for (each : 0 .. NODES - 1) {
			view[each] = IN(each, FIRST);
			log[each] = view[each];
			disk[each] = view[each];
			NOW.acked[each] = view[each];
			run node(each);
			run dropper(each, (each + 1) % NODES);
			run dropper(each, (each + 2) % NODES)
		}
		run manager();
		run checker()
	}
}
