import { TsdError, hasCode } from "./errors.js";
import { DEFAULT_LEASE, Lease } from "./lease.js";
import { checkOptions, duration, milliseconds } from "./options.js";
import { Outs } from "./outs.js";
import { MAX_TUPLES, body } from "./routes.js";
import { Scope, onAbort } from "./signals.js";

/** @import { Template, TupleOf } from "./matchers.js" */
/** @import { Match } from "./replies.js" */
/**
 * @typedef {object} TransactionOptions
 * @property {number} [lease] For how many milliseconds, at most, the takes of a process that has died stay hidden: 10,000.
 */
/** @typedef {import("./space.js").TakeOptions & {group?: string}} GroupedTakeOptions */

/**
 * Takes and outs in one space that happen together at the commit, or not at all. It
 * renews its lease by itself, and sends nothing until the first take.
 */
export class Transaction {
  #routes;
  #length;
  /** @type {Lease | undefined} */
  #lease;
  #outs = new Outs();
  #over = new AbortController();
  #committing = false;
  /** @type {Promise<unknown>} Takes and the commit run one at a time, since the first take opens the transaction. */
  #turn = Promise.resolve();

  /**
   * @param {import("./routes.js").Routes} routes
   * @param {TransactionOptions} options
   */
  constructor(routes, { lease = DEFAULT_LEASE }) {
    this.#routes = routes;
    this.#length = milliseconds("lease", lease, 1);
    /** @type {AbortSignal} Aborts once the client knows that the transaction is over. */
    this.signal = this.#over.signal;
  }

  /**
   * Is Space.take in the transaction. With group, it takes only the oldest of the
   * matches that have the same value at that path, and none while one is held.
   * @template {Template} const T
   * @param {T} template
   * @param {GroupedTakeOptions} [options]
   * @returns {Promise<TupleOf<T> | undefined>}
   */
  async take(template, options = {}) {
    checkOptions(options, "timeout order group signal");
    return (await this.takeMany(template, { ...options, max: 1 }))[0]?.tuple;
  }

  /**
   * Is Space.takeMany in the transaction.
   * @template {Template} const T
   * @param {T} template
   * @param {GroupedTakeOptions & {max?: number}} [options]
   * @returns {Promise<Match<TupleOf<T>>[]>}
   */
  async takeMany(template, options = {}) {
    checkOptions(options, "max timeout order group signal");
    this.#checkOpen();
    return this.#inTurn(() => this.#take(template, { ...options, max: options.max ?? MAX_TUPLES }));
  }

  /**
   * Adds a tuple at the commit.
   * @param {import("./values.js").Tuple} tuple
   * @param {import("./outs.js").Timing} [options]
   */
  out(tuple, options) {
    this.#checkOpen();
    this.#outs.add(tuple, options);
  }

  /**
   * Removes the takes and adds the outs, in one step. It ends the transaction in any
   * case, and any error but "unknown_outcome" means an abort.
   * @param {{signal?: AbortSignal}} [options]
   */
  async commit(options = {}) {
    checkOptions(options, "signal");
    this.#checkOpen();
    this.#committing = true;
    try {
      await this.#inTurn(() => this.#commit(options));
    } finally {
      this.#end("the transaction has ended");
      await this.#lease?.release();
    }
  }

  /**
   * Ends any take in progress, and puts the takes back: after the delay, if there is
   * one, and each with one more attempt unless attempt is false. It does nothing to a
   * transaction that is over, or is being committed.
   * @param {import("./lease.js").AbortOptions} [options]
   */
  async abort(options = {}) {
    checkOptions(options, "delay attempt");
    duration("delay", options.delay);
    if (!this.#committing) this.#end("the transaction was aborted");
    await this.#inTurn(async () => {
      if (!this.#lease || this.#lease.signal.aborted || this.#committing) return;
      try {
        await this.#lease.abort(options);
      } catch (error) {
        if (hasCode(error, "tx_ended")) return;
        this.#lease.drop();
        throw error;
      }
    });
  }

  /**
   * @param {Template} template
   * @param {import("./routes.js").Search} search
   */
  async #take(template, search) {
    const scope = new Scope(this.signal, search.signal);
    const place = this.#lease ? { tx: this.#lease.tx } : { lease: this.#length };
    try {
      const { matches, tx } = await this.#routes.match("in", template, { ...search, ...place, signal: scope.signal });
      if (tx) this.#open(tx);
      this.signal.throwIfAborted();
      return matches;
    } catch (error) {
      // After an unknown outcome, a commit could remove a tuple that nobody has seen.
      if (hasCode(error, "unknown_outcome", "tx_ended")) {
        this.#end("the transaction ended when a take failed");
        void this.#lease?.release();
      }
      throw error;
    } finally {
      scope.release();
    }
  }

  /** @param {{signal?: AbortSignal}} options */
  async #commit(options) {
    this.signal.throwIfAborted();
    if (!this.#lease && this.#outs.runs > 1) {
      const { tx } = await this.#routes.write("tx", body({}, { lease: duration("lease", this.#length) }), options);
      this.#open(tx);
    }
    if (this.#lease) await this.#lease.commit(this.#outs, options);
    else if (this.#outs.runs > 0) await this.#routes.write("out", this.#outs.body(), options); // An out is atomic by itself.
  }

  /** @param {string} tx */
  #open(tx) {
    this.#lease = new Lease(this.#routes, tx, this.#length);
    onAbort(this.#lease.signal, (reason) => this.#over.abort(reason));
  }

  /**
   * @template R
   * @param {() => Promise<R>} action
   */
  #inTurn(action) {
    const result = this.#turn.then(action);
    this.#turn = result.catch(() => {});
    return result;
  }

  #checkOpen() {
    this.signal.throwIfAborted();
    if (this.#committing) throw new TsdError("tx_ended", "the transaction is being committed");
  }

  /** @param {string} why */
  #end(why) {
    if (!this.signal.aborted) this.#over.abort(new TsdError("tx_ended", why));
  }
}
