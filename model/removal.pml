/*
 * The timing of a removal: read leases on demand, a manager that acts on a refused
 * connection at once, and the fence. bucket.pml takes it for granted that a lease
 * can be waited out. This model counts the ticks.
 *
 * The reader is a member that stays alive, as one behind a rejecting firewall does,
 * and never hears that it was dropped. Messages take any time, or are lost.
 */

/* The rules. -DOMIT=Rule leaves one out, to show what it is for. */
mtype = { None, RefusalIsNoProof, NewLeaderAssumesAGrant, FirstTickIsFree, CountFromSending, OutwaitLeases };
#ifndef OMIT
#define OMIT None
#endif
#define RULE(r) (OMIT != r)

/*
 * A tick lasts four units of time, or two once the failure timeout is lowered. Ticks
 * come late but never early. A lease lasts as long as it could on the slowest clock.
 */
#define LEASE_TICKS    2
#define LONGEST        (LEASE_TICKS * 4)
#define NONE           255
#define AGED(age)      ((age) < LONGEST -> (age) + 1 : (age))
#define COUNTED(n)     ((n) < 6 -> (n) + 1 : (n))
#define LESS(n)        ((n) > 0 -> (n) - 1 : 0)
#define OUTLASTS(ticks) ((ticks) + !RULE(FirstTickIsFree) > LEASE_TICKS)

/* The reader's lease, and the ages of its heartbeat and of the grant that answers one. */
byte leaseLeft, heartbeat = NONE, grant = NONE, granted;

/* The manager's leader. Each rests until its next tick may come. */
byte tick = 4, sinceGrant, managerRests;
bool dropped, fenced;

/* The primary of the view without the reader. */
byte fenceTicks, primaryRests;
bool placed, committed;

hidden byte readsAreCurrent;

active proctype cluster() {
end:
	do
	:: d_step {
		leaseLeft = LESS(leaseLeft);
		heartbeat = AGED(heartbeat);
		grant = AGED(grant);
		managerRests = LESS(managerRests);
		primaryRests = LESS(primaryRests)
	}

	/* server.heartbeat, from a node that has reads to answer */
	:: heartbeat = 0

	/* leadership.readLease. A grant after the drop names a view that the reader lacks. */
	:: d_step {
		heartbeat != NONE && !dropped ->
		grant = heartbeat;
		heartbeat = NONE;
		granted = LEASE_TICKS * tick;
		sinceGrant = 0
	}

	/* server.onHeartbeatAck */
	:: d_step {
		grant != NONE ->
		grant = (RULE(CountFromSending) -> grant : 0);
		leaseLeft = (granted > grant + leaseLeft -> granted - grant : leaseLeft);
		grant = NONE;
		granted = 0
	}

	/* Manager.Tick */
	:: d_step { managerRests == 0 -> managerRests = tick; sinceGrant = COUNTED(sinceGrant) }

	/* draft.set, which lowers the failure timeout */
	:: d_step { OUTLASTS(sinceGrant) || !RULE(OutwaitLeases) -> tick = 2 }

	/* Manager.Confirmed: a new leader knows nothing of what the last one granted. */
	:: d_step { !dropped -> sinceGrant = (RULE(NewLeaderAssumesAGrant) -> 0 : 6); managerRests = 0 }

	/* Manager.Refused, at any time at all, and draft.issue */
	:: d_step { !dropped -> dropped = true; fenced = RULE(RefusalIsNoProof) && !OUTLASTS(sinceGrant) }

	/* replica.Place, replica.Tick, and viewState.fenced */
	:: d_step { dropped && !placed -> placed = true }
	:: d_step { placed && primaryRests == 0 -> primaryRests = tick; fenceTicks = COUNTED(fenceTicks) }
	:: d_step { placed && (!fenced || OUTLASTS(fenceTicks)) -> committed = true }

	:: d_step { readsAreCurrent = !committed || leaseLeft == 0; assert(readsAreCurrent) }
	od
}
