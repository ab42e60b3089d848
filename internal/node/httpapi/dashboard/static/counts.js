// Counts a space's tuples. To the server a dead letter is a ready tuple like any other,
// and here it is failed and not ready.

import { post } from "./api.js";
import { FAILED, NOT_FAILED, PARTS, lettersOf } from "./templates.js";

/**
 * A space as a node describes it.
 * @typedef {object} Space
 * @property {string} name
 * @property {number} tuples
 * @property {number} held
 * @property {number} delayed
 * @property {string} oldest
 * @property {number} added
 * @property {number} removed
 * @property {number} bytes
 * @property {number} waiters
 */
/** @typedef {Record<import("./place.js").Tab, number>} Counts */
/**
 * What a space's description does not tell.
 * @typedef {object} Failures
 * @property {number} failed
 * @property {number} parts
 * @property {number} [oldest] If there are failures, the age in seconds of the oldest ready tuple that is not one.
 */

/** @type {(space: string, template: string, state?: string) => Promise<number>} */
export const count = async (space, template, state) => /** @type {{count: number}} */ (await post(space, "count", { template, state })).count;

/** @type {(space: Space) => Promise<Failures>} */
export async function countFailures({ name, tuples }) {
  const failed = tuples && (await count(name, FAILED));
  if (!failed) return { failed, parts: 0 };
  const parts = await count(name, PARTS);
  /** @type {{matches: import("./api.js").Match[]}} */
  const { matches } = tuples > failed + parts ? await post(name, "rdp", { template: NOT_FAILED, state: "ready" }) : { matches: [] };
  return { failed, parts, oldest: parseFloat(matches[0]?.age ?? "0") };
}

/** @type {(space: Space, failures?: Failures) => Counts} */
export function countAll({ tuples, held, delayed }, { failed, parts } = { failed: 0, parts: 0 }) {
  return { ready: Math.max(0, tuples - failed - parts), held, delayed, failed };
}

/**
 * Counts the matches of a template, and asks nothing about a state that is empty.
 * @type {(space: string, template: string, all: Counts) => Promise<Counts>}
 */
export async function countMatches(space, template, all) {
  const [ready, held, delayed, failed] = await Promise.all([
    count(space, template),
    all.held && count(space, template, "held"),
    all.delayed && count(space, template, "delayed"),
    all.failed && count(space, lettersOf(template)),
  ]);
  return { ready, held, delayed, failed };
}
