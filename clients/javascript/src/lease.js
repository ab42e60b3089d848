// A transaction as the cluster knows it.

import { at, now } from "./clock.js";
import { TsdError, hasCode } from "./errors.js";
import { duration } from "./options.js";
import { body } from "./routes.js";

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
  /** When the latest request was sent that is known to have started the lease afresh. */
  #confirmedAt = -Infinity;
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
    this.#cancelRenewal = at(now() + length / 3, () => this.#renew());
    this.#forget = routes.cluster.releaseAtClose(() => this.release(atClose, routes.cluster.closing.reason));
  }

  /** @returns {AbortSignal} Aborts, after freshen, when no renewal has been confirmed for so long that the lease may be about to run out. */
  get doubted() {
    return this.#doubt.signal;
  }

  /**
   * Renews if much of the lease may have passed, so that no work begins under a dead one.
   * The lease began at some time during the take, whose reply may have been held up.
   * @param {number} sentAt When that take was first sent, by the clock of leases.
   * @param {AbortSignal} signal
   */
  async freshen(sentAt, signal) {
    // A renewal that was itself held up proves little.
    for (let tries = 0; tries < 3 && now() - sentAt > this.#length / 6; tries++) {
      sentAt = now();
      await this.#sendRenewal(signal);
    }
    this.#confirm(sentAt);
  }

  /**
   * With anyway, it does without a key if the cluster has no room for one. It still commits
   * at most once, but "tx_ended" may then mean that it has.
   * @param {import("./outs.js").Outs} outs
   * @param {{force?: true, anyway?: boolean, signal?: AbortSignal}} [options]
   */
  async commit(outs, { force, anyway = false, signal } = {}) {
    await outs.stage((text) => this.#routes.write("out", text, { upkeep: true, signal }), this.tx);
    await this.#finish("commit", outs.body({ force }), anyway, signal);
  }

  /** @param {AbortOptions} [options] */
  abort({ delay, attempt = true } = {}) {
    return this.#finish("abort", body({}, { delay: duration("delay", delay), attempt: attempt ? undefined : false }), true);
  }

  /**
   * Aborts as best it can, and never rejects. If no node hears of it, the lease runs out.
   * @param {AbortOptions} [options]
   * @param {unknown} [reason]
   */
  async release(options, reason) {
    if (this.signal.aborted) return;
    this.drop(reason);
    await this.abort(options).catch(() => {});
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
   * @param {boolean} anyway
   * @param {AbortSignal} [signal]
   */
  async #finish(how, text, anyway, signal) {
    const [route, options] = [`tx/${this.tx}/${how}`, { upkeep: true, signal }];
    this.#ending = true;
    try {
      await this.#routes.write(route, text, options).catch((error) => {
        if (!anyway || !hasCode(error, "limit")) throw error;
        return this.#routes.read(route, text, options);
      });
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
    if (this.signal.aborted || sentAt < this.#confirmedAt) return;
    this.#confirmedAt = sentAt;
    this.#cancelDoubt();
    this.#cancelDoubt = at(sentAt + SAFE_SHARE * this.#length, () => this.#doubt.abort(new TsdError("unavailable", "the lease could not be renewed in time")));
  }

  /** @param {AbortSignal} signal */
  #sendRenewal(signal) {
    return this.#routes.read(`tx/${this.tx}/renew`, "", { upkeep: true, signal });
  }

  async #renew() {
    const sentAt = now();
    try {
      await this.#sendRenewal(this.signal);
      this.#confirm(sentAt);
    } catch (error) {
      // After any other error the lease may still stand, since an outage stops its clock.
      if (hasCode(error, "closed") || (hasCode(error, "tx_ended") && !this.#ending)) this.drop(error);
    }
    if (!this.signal.aborted) this.#cancelRenewal = at(sentAt + this.#length / 3, () => this.#renew());
  }
}
