// The tuples that a transaction will put.

import { TsdError } from "./errors.js";
import { checkOptions, duration } from "./options.js";
import { MAX_TUPLES, body } from "./routes.js";
import { encodeTuple } from "./values.js";

/**
 * @typedef {object} Timing
 * @property {number} [ttl] The tuple expires so many milliseconds after it is ready.
 * @property {number} [delay] The tuple is hidden for so many milliseconds.
 */

/**
 * A request has one TTL and one delay for all its tuples, so these are kept in runs
 * that share both. The commit carries the last run, and any others are staged first.
 */
export class Outs {
  /** @type {{tuples: string[], ttl?: string, delay?: string}[]} */
  #runs = [];
  #count = 0;
  /** Whether the server may hold some of the tuples already. */
  staged = false;

  get runs() {
    return this.#runs.length;
  }

  /**
   * @param {import("./values.js").Tuple} tuple
   * @param {Timing} [timing]
   */
  add(tuple, timing = {}) {
    checkOptions(timing, "ttl delay");
    if (this.#count === MAX_TUPLES) throw new TsdError("too_large", `a transaction can put at most ${MAX_TUPLES} tuples`);
    const [json, ttl, delay] = [encodeTuple(tuple), duration("ttl", timing.ttl), duration("delay", timing.delay)];
    const last = this.#runs.at(-1);
    if (last && last.ttl === ttl && last.delay === delay) last.tuples.push(json);
    else this.#runs.push({ tuples: [json], ttl, delay });
    this.#count++;
    return this;
  }

  /**
   * Sends all runs but the last. After a refusal it can go on where it stopped.
   * @param {(body: string) => Promise<unknown>} send
   * @param {string} tx
   */
  async stage(send, tx) {
    while (this.#runs.length > 1) {
      this.staged = true;
      await send(this.body({ tx }));
      this.#runs.shift();
    }
  }

  /**
   * Writes the request that puts the first run.
   * @param {Record<string, unknown>} [more]
   */
  body(more) {
    const { tuples, ttl, delay } = this.#runs[0] ?? {};
    return body({ tuples: tuples && `[${tuples.join(",")}]` }, { ttl, delay, ...more });
  }
}
