// A transaction as the cluster knows it.

import { TsdError, hasCode } from "./errors.js";
import { duration } from "./options.js";
import { body } from "./routes.js";
import { after } from "./signals.js";

/** @typedef {{delay?: number, attempt?: boolean}} AbortOptions */

export const DEFAULT_LEASE = 10_000;
/** A holder relies on only this much of a lease or a TTL, so that it has time to stop before another can begin. */
export const SAFE_SHARE = 5 / 6;
const ENDED = new TsdError("tx_ended", "the transaction has ended");

/**
 * Keeps an open transaction from running out. A commit or an abort that is refused
 * leaves it open, so that its owner can try something else.
 */
export class Lease {
  #routes;
  #length;
  #over = new AbortController();
  #doubt = new AbortController();
  #cancelRenewal;
  #cancelDoubt = () => {};
  #forget;
  /** Set during a commit or an abort, when a refused renewal means only that it went through. */
  #ending = false;

  /**
   * @param {import("./routes.js").Routes} routes
   * @param {string} tx
   * @param {number} length In milliseconds.
   * @param {AbortOptions} [atClose] How to abort it if the client closes first.
   */
  constructor(routes, tx, length, atClose) {
    this.#routes = routes;
    this.#length = length;
    this.tx = tx;
    /** @type {AbortSignal} Aborts when the transaction is over, for whatever reason. */
    this.signal = this.#over.signal;
    /** @type {AbortSignal} Aborts when no renewal has been confirmed for so long that the lease may be about to run out. */
    this.doubted = this.#doubt.signal;
    this.#confirm(performance.now());
    this.#cancelRenewal = after(length / 3, () => this.#renew());
    this.#forget = routes.cluster.releaseAtClose(() => this.release(atClose, routes.cluster.closing.reason));
  }

  /**
   * @param {import("./outs.js").Outs} outs
   * @param {{force?: true, signal?: AbortSignal}} [options]
   */
  async commit(outs, { force, signal } = {}) {
    await outs.stage((text) => this.#routes.write("out", text, { upkeep: true, signal }), this.tx);
    await this.#finish("commit", outs.body({ force }), signal);
  }

  /** @param {AbortOptions} [options] */
  abort({ delay, attempt = true } = {}) {
    return this.#finish("abort", body({}, { delay: duration("delay", delay), attempt: attempt ? undefined : false }));
  }

  /**
   * Aborts as best it can, and never rejects. If no node hears of it, the lease runs out.
   * @param {AbortOptions} [options]
   * @param {unknown} [reason]
   */
  async release(options, reason) {
    if (this.signal.aborted) return;
    this.drop(reason);
    await this.abort(options)
      .catch((error) => (hasCode(error, "unsupported") ? this.abort() : undefined))
      .catch(() => {});
  }

  /**
   * Stops renewing.
   * @param {unknown} [reason]
   */
  drop(reason) {
    this.#cancelRenewal();
    this.#cancelDoubt();
    this.#forget();
    this.#over.abort(reason ?? ENDED);
  }

  /**
   * @param {"commit" | "abort"} how
   * @param {string} text
   * @param {AbortSignal} [signal]
   */
  async #finish(how, text, signal) {
    this.#ending = true;
    try {
      await this.#routes.write(`tx/${this.tx}/${how}`, text, { upkeep: true, signal });
      this.drop();
    } catch (error) {
      if (hasCode(error, "tx_ended", "closed")) this.drop(error);
      throw error;
    } finally {
      this.#ending = false;
    }
  }

  /** @param {number} sentAt */
  #confirm(sentAt) {
    this.#cancelDoubt();
    const left = sentAt + SAFE_SHARE * this.#length - performance.now();
    this.#cancelDoubt = after(left, () => this.#doubt.abort(new TsdError("unavailable", "the lease could not be renewed in time")));
  }

  async #renew() {
    const sentAt = performance.now();
    try {
      await this.#routes.read(`tx/${this.tx}/renew`, "", { upkeep: true, signal: this.signal });
      if (!this.signal.aborted) this.#confirm(sentAt);
    } catch (error) {
      // After any other error the lease may still stand, since an outage stops its clock.
      if (hasCode(error, "closed") || (hasCode(error, "tx_ended") && !this.#ending)) this.drop(error);
    }
    if (!this.signal.aborted) this.#cancelRenewal = after(sentAt + this.#length / 3 - performance.now(), () => this.#renew());
  }
}
