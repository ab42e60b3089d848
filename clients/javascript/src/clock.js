// The clock for leases and keys, which run out in the cluster while this machine is
// suspended. Node's timers stop then, and on Linux so does performance.now.

import os from "node:os";
import process from "node:process";

/** A clock that gains no more than this many milliseconds at once may only be coarse. */
const NOISE = 50;
/** The longest that a timer goes without a look at the clock, in milliseconds. */
const GLANCE = 250;

/** Linux's uptime counts a suspend, and nobody can set it. Elsewhere it is too coarse. */
const uptime = process.platform === "linux" ? () => os.uptime() * 1000 : () => 0;

/** The milliseconds that performance.now has missed. */
let missed = 0;
/** How far the other clocks were ahead of performance.now. */
let wallLead = Infinity;
let uptimeLead = Infinity;
let lastWall = NaN;

/**
 * Returns a time in milliseconds that never goes back, and counts a suspend.
 *
 * Whenever the wall clock or the uptime leaps ahead of performance.now, this leaps with
 * it. So a wall clock that is set forward shortens a lease, and none can lengthen one.
 * @returns {number}
 */
export function now() {
  const running = performance.now();
  const wall = Date.now();
  // The uptime comes from a file, so a burst of calls reads it only once a millisecond.
  if (wall !== lastWall) {
    const lead = uptime() - running;
    const leap = Math.max(wall - running - wallLead, lead - uptimeLead);
    if (leap > NOISE) missed += leap;
    wallLead = wall - running;
    // Its greatest lead is kept, or each step of a coarse uptime would be a leap.
    uptimeLead = uptimeLead === Infinity ? lead : Math.max(uptimeLead, lead);
    lastWall = wall;
  }
  return running + missed;
}

/**
 * Calls action when now() reaches the instant, or soon after a suspend that passed it.
 * It returns what cancels that.
 * @type {(instant: number, action: () => void) => () => void}
 */
export function at(instant, action) {
  /** @type {ReturnType<typeof setTimeout>} */
  let timer;
  const arm = () => {
    timer = setTimeout(() => (now() < instant ? arm() : action()), Math.max(Math.min(instant - now(), GLANCE), 0));
  };
  arm();
  return () => clearTimeout(timer);
}
