// The HTTP routes of one space.

import { Buffer } from "node:buffer";

import { invalid } from "./errors.js";
import { count, duration, milliseconds } from "./options.js";
import { decode, encodeTemplate } from "./values.js";

/** @import { CallOptions, Cluster } from "./cluster.js" */
/**
 * @typedef {object} Search
 * @property {number} [timeout]
 * @property {number} [max]
 * @property {string} [order]
 * @property {string} [group]
 * @property {string} [state]
 * @property {string} [tx]
 * @property {number} [lease]
 * @property {AbortSignal} [signal]
 */
/**
 * @typedef {object} Found
 * @property {import("./replies.js").Match<any>[]} matches
 * @property {() => any[]} original Returns the first tuple as the cluster has it, with its floats, whatever has been done to its match.
 * @property {string} [tx] The transaction that the take opened.
 */

export const MAX_TUPLES = 10_000;
/** A longer wait is made of several, each of which joins the end of the line. */
const LONGEST_WAIT = 24 * 3600 * 1000;

/**
 * Writes a request's body. The fields in `encoded` are JSON already, and any that is undefined is left out.
 * @type {(encoded: Record<string, string | undefined>, plain?: Record<string, unknown>) => string}
 */
export function body(encoded, plain = {}) {
  let text = "";
  for (const [name, json] of Object.entries(encoded)) if (json !== undefined) text += `,"${name}":${json}`;
  for (const [name, value] of Object.entries(plain)) if (value !== undefined) text += `,"${name}":${JSON.stringify(value)}`;
  return `{${text.slice(1)}}`;
}

export class Routes {
  /**
   * @param {Cluster} cluster
   * @param {string} space
   */
  constructor(cluster, space) {
    if (typeof space !== "string" || space === "" || Buffer.byteLength(space) > 255 || /\p{Surrogate}/u.test(space)) {
      throw invalid("a space's name must be a string of 1 to 255 bytes of UTF-8");
    }
    this.cluster = cluster;
    this.path = `/v1/spaces/${encodeURIComponent(space).replaceAll(".", "%2E")}`;
  }

  /**
   * @param {string} route
   * @param {string} text
   * @param {CallOptions} [options]
   */
  read(route, text, options) {
    return this.cluster.call(`${this.path}/${route}`, { ...options, body: text });
  }

  /**
   * @param {string} route
   * @param {string} text
   * @param {CallOptions} [options]
   */
  write(route, text, options) {
    return this.read(route, text, { ...options, write: true });
  }

  /**
   * Takes or reads matches. When the timeout is up it looks once more.
   * @param {"in" | "rd"} verb
   * @param {unknown} template
   * @param {Search} search
   * @returns {Promise<Found>}
   */
  async match(verb, template, { timeout = Infinity, max = 1, order, group, state, tx, lease, signal }) {
    const encoded = { template: encodeTemplate(template) };
    const plain = { max: count("max", max, MAX_TUPLES), order, group, state, tx, lease: duration("lease", lease) };
    let left = milliseconds("timeout", timeout);
    const deadline = performance.now() + left;
    for (;;) {
      const wait = Math.min(left, LONGEST_WAIT);
      const text = body(encoded, { ...plain, timeout: duration("timeout", wait) });
      const reply = await this.read(wait > 0 ? verb : `${verb}p`, text, { write: verb === "in", wait, signal });
      if (reply && (reply.matches.length > 0 || wait === left)) {
        const matches = reply.matches.map((/** @type {unknown} */ match) => this.cluster.toMatch(match));
        return { matches, original: () => decode(reply.matches[0].tuple), tx: reply.tx };
      }
      left = Math.max(deadline - performance.now(), 0);
    }
  }
}
