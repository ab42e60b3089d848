// Retries and deletes dead letters. Each is one transaction, so a job is never lost or doubled.

import { Refusal, post } from "./api.js";
import { readLetter } from "./templates.js";

/** @typedef {["failed-part", string, number, number, {$bytes: string}]} Part */

const LEASE = "30s";

/**
 * Turns the oldest letter that matches back into its job, and reports whether there was one.
 * @type {(space: string, template: string) => Promise<boolean>}
 */
export const retryLetter = (space, template) => settle(space, template, (letter, parts) => [letter.partsKey ? join(parts) : letter.job]);

/** @type {(space: string, template: string) => Promise<boolean>} */
export const deleteLetter = (space, template) => settle(space, template, () => []);

/**
 * Takes a letter and its parts, and puts what replace makes of them.
 * @type {(space: string, template: string, replace: (letter: import("./templates.js").Letter, parts: Part[]) => string[]) => Promise<boolean>}
 */
async function settle(space, template, replace) {
  /** @type {{matches: import("./api.js").Match[], tx?: string}} */
  const { matches, tx } = await post(space, "inp", { template, lease: LEASE });
  if (!tx) return false;
  try {
    const letter = readLetter(matches[0].tuple);
    if (!letter) throw new Refusal({ code: "invalid", message: "That tuple is not a failed job." });
    const parts = letter.partsKey ? await takeParts(space, tx, letter.partsKey) : [];
    await post(space, `tx/${tx}/commit`, { tuples: replace(letter, parts) });
    return true;
  } catch (error) {
    await post(space, `tx/${tx}/abort`, {}).catch(() => {}); // Otherwise the lease runs out.
    throw error;
  }
}

/** @type {(space: string, tx: string, key: string) => Promise<Part[]>} */
async function takeParts(space, tx, key) {
  /** @type {{matches: {tuple: Part}[]}} */
  const { matches } = await post(space, "inp", { template: `("failed-part", "${key}", ?int, ?int, ?bytes)`, tx, max: 1000 }, "json");
  return matches.map((match) => match.tuple).sort((a, b) => a[2] - b[2]);
}

/**
 * Returns the job's JSON form, as text for the node to read.
 * @type {(parts: Part[]) => string}
 */
function join(parts) {
  if (parts.length === 0 || parts.some(([, , index, count], i) => index !== i || count !== parts.length)) {
    throw new Refusal({ code: "not_found", message: "The job cannot be retried, because some of its failed-part tuples are missing." });
  }
  const binary = parts.map((part) => atob(part[4].$bytes)).join("");
  return new TextDecoder().decode(Uint8Array.from(binary, (c) => c.charCodeAt(0)));
}
