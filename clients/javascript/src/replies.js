// Turns what a node says into what a caller gets.

import { TsdError } from "./errors.js";
import { decode, parseInteger } from "./values.js";

/** @typedef {"ready" | "held" | "delayed"} State */
/**
 * A tuple with what its space knows of it.
 * @template [T=import("./values.js").Field[]]
 * @typedef {object} Match
 * @property {number | bigint} id Later tuples of a space have greater IDs.
 * @property {T} tuple
 * @property {number} attempts How many transactions took it and did not commit.
 * @property {State} [state] This and the rest come only with a read that names a state.
 * @property {number} [age] Roughly how many milliseconds ago it was put.
 * @property {number} [ttl] The milliseconds until it expires.
 * @property {number} [due] The milliseconds until its delay ends.
 */
/**
 * @typedef {object} SpaceInfo
 * @property {string} name
 * @property {number} tuples How many are ready.
 * @property {number} held
 * @property {number} delayed
 * @property {number} oldest The age of the oldest ready tuple, in milliseconds.
 * @property {number} bytes
 * @property {number} waiters
 * @property {number} transactions
 */
/**
 * A node's account of its cluster.
 * @typedef {object} Status
 * @property {string} cluster Empty if the node is in none yet.
 * @property {number} cluster_version
 * @property {number} epoch
 * @property {number} view
 * @property {{id: string, addr: string, state: string, version: number}[]} nodes
 * @property {{reason: string}[]} history
 */

/** @type {(seconds: string) => number} */
const toMilliseconds = (seconds) => Math.round(parseFloat(seconds) * 1000);

/** @type {(reply: any, plainFloats: boolean) => Match<any>} */
export function toMatch({ id, tuple, attempts, state, age, ttl, due }, plainFloats) {
  /** @type {Match} */
  const match = { id: parseInteger(id), tuple: decode(tuple, plainFloats), attempts };
  if (state) match.state = state;
  if (age) match.age = toMilliseconds(age);
  if (ttl) match.ttl = toMilliseconds(ttl);
  if (due) match.due = toMilliseconds(due);
  return match;
}

/** @type {(reply: any) => SpaceInfo} */
export function toSpaceInfo({ name, tuples, held, delayed, oldest, bytes, waiters, transactions }) {
  return { name, tuples, held, delayed, oldest: toMilliseconds(oldest), bytes, waiters, transactions };
}

/**
 * Reads the reply to GET /v1/status, or returns undefined if no node wrote it.
 * @type {(text: string) => Status | undefined}
 */
export function toStatus(text) {
  try {
    const status = JSON.parse(text);
    return Array.isArray(status.nodes) ? status : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Reads the body of a refusal, or returns undefined if no node wrote it.
 * @type {(text: string) => TsdError | undefined}
 */
export function toError(text) {
  let error;
  try {
    error = JSON.parse(text).error;
  } catch {
    return undefined;
  }
  if (typeof error?.code !== "string") return undefined;
  return new TsdError(error.code, error.message);
}
