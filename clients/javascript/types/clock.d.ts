/**
 * Returns a time in milliseconds that never goes back, and counts a suspend.
 *
 * Whenever the wall clock or the uptime leaps ahead of performance.now, this leaps with
 * it. So a wall clock that is set forward shortens a lease, and none can lengthen one.
 * @returns {number}
 */
export function now(): number;
export function at(instant: number, action: () => void): () => void;
