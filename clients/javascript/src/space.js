import { TsdError, hasCode, invalid } from "./errors.js";
import { retryLetters } from "./letters.js";
import { acquire } from "./lock.js";
import { checkOptions, duration, milliseconds } from "./options.js";
import { toSpaceInfo } from "./replies.js";
import { MAX_TUPLES, Routes, body } from "./routes.js";
import { Scope, onAbort } from "./signals.js";
import { Transaction } from "./transaction.js";
import { encodeTemplate, encodeTuple, parseInteger } from "./values.js";
import { Watcher } from "./watcher.js";
import { Worker } from "./worker.js";

/** @import { Lock, LockOptions } from "./lock.js" */
/** @import { Template, TupleOf } from "./matchers.js" */
/** @import { Match } from "./replies.js" */
/** @import { Tuple } from "./values.js" */
/** @typedef {number | bigint} ID */
/** @typedef {{signal?: AbortSignal}} Abortable */
/** @typedef {{state?: import("./replies.js").State | "any"}} InState Which tuples to look at, if not just the ready ones. */
/**
 * @typedef {object} Conditions
 * @property {Template} [unless] Put nothing if a ready tuple matches this.
 * @property {Template} [unique] Put nothing if a ready, held or delayed tuple matches this.
 */
/** @typedef {import("./outs.js").Timing & Conditions & Abortable} OutOptions */
/**
 * @typedef {object} TakeOptions
 * @property {number} [timeout] For how many milliseconds to wait for a match: for ever. Zero does not wait.
 * @property {string} [order] The path of a field, such as "1". The match with the least value there comes first, or the greatest after a minus sign.
 * @property {AbortSignal} [signal] A take that this ends has taken nothing. If it comes too late, the take returns its tuple.
 */

/** A named bag of tuples. */
export class Space {
  #routes;

  /**
   * @param {import("./cluster.js").Cluster} cluster
   * @param {string} name
   */
  constructor(cluster, name) {
    this.#routes = new Routes(cluster, name);
    this.name = name;
  }

  /**
   * Adds a tuple, and returns its ID, or undefined if unless or unique matched.
   * @param {Tuple} tuple
   * @param {OutOptions} [options]
   * @returns {Promise<ID | undefined>}
   */
  async out(tuple, options) {
    return (await this.outMany([tuple], options))[0];
  }

  /**
   * Adds up to 10,000 tuples and 16 MiB in one step, and returns their IDs, or none if unless or unique matched.
   * @param {Iterable<Tuple>} tuples
   * @param {OutOptions} [options]
   * @returns {Promise<ID[]>}
   */
  async outMany(tuples, options = {}) {
    checkOptions(options, "ttl delay unless unique signal");
    const { ttl, delay, signal } = options;
    const [unless, unique] = [options.unless, options.unique].map((template) => (template === undefined ? undefined : encodeTemplate(template)));
    const encoded = [...tuples].map(encodeTuple);
    const text = body({ tuples: `[${encoded.join(",")}]`, unless, unique }, { ttl: duration("ttl", ttl), delay: duration("delay", delay) });
    return encoded.length === 0 ? [] : (await this.#routes.write("out", text, { signal })).ids.map(parseInteger);
  }

  /**
   * Is Linda's live tuple: it calls the fields that are functions, all at once, and adds
   * the tuple with their results. The first to fail aborts the signal that the others got.
   * @param {Tuple} tuple
   * @param {OutOptions} [options]
   */
  async eval(tuple, options = {}) {
    checkOptions(options, "ttl delay unless unique signal");
    const scope = new Scope(options.signal);
    const fields = tuple.map(async (field) => (typeof field === "function" ? field(scope.signal) : field));
    await Promise.all(fields.map((field) => field.catch((error) => scope.abort(error))));
    scope.release();
    scope.signal.throwIfAborted();
    return this.out(await Promise.all(fields), options);
  }

  /**
   * Waits for the oldest match, and removes and returns it. The tuple is lost if the
   * process then dies; one taken in a transaction or by a worker comes back.
   * @template {Template} T
   * @overload
   * @param {T} template
   * @param {TakeOptions & {timeout?: undefined}} [options]
   * @returns {Promise<TupleOf<T>>}
   */
  /**
   * Removes and returns the oldest match, or undefined after the timeout.
   * @template {Template} T
   * @overload
   * @param {T} template
   * @param {TakeOptions} options
   * @returns {Promise<TupleOf<T> | undefined>}
   */
  /**
   * @param {Template} template
   * @param {TakeOptions} [options]
   * @returns {Promise<unknown>}
   */
  async take(template, options = {}) {
    checkOptions(options, "timeout order signal");
    return (await this.takeMany(template, { ...options, max: 1 }))[0]?.tuple;
  }

  /**
   * Removes up to max matches in one step: by default 10,000, and at most 16 MiB. It waits only for the first.
   * @template {Template} const T
   * @param {T} template
   * @param {TakeOptions & {max?: number}} [options]
   * @returns {Promise<Match<TupleOf<T>>[]>}
   */
  async takeMany(template, options = {}) {
    checkOptions(options, "max timeout order signal");
    try {
      return (await this.#routes.match("in", template, { ...options, max: options.max ?? MAX_TUPLES })).matches;
    } catch (error) {
      if (!hasCode(error, "limit")) throw error;
    }
    // The cluster keeps a plain take's tuples for its retries, and may have no more room for them. A transaction needs none.
    return this.transaction((tx) => tx.takeMany(template, options));
  }

  /**
   * Is take, but leaves the tuple in the space.
   * @template {Template} T
   * @overload
   * @param {T} template
   * @param {TakeOptions & {timeout?: undefined, state?: undefined}} [options]
   * @returns {Promise<TupleOf<T>>}
   */
  /**
   * Is take, but leaves the tuple in the space. With a state it does not wait.
   * @template {Template} T
   * @overload
   * @param {T} template
   * @param {TakeOptions & InState} options
   * @returns {Promise<TupleOf<T> | undefined>}
   */
  /**
   * @param {Template} template
   * @param {TakeOptions & InState} [options]
   * @returns {Promise<unknown>}
   */
  async read(template, options = {}) {
    checkOptions(options, "timeout order state signal");
    return (await this.readMany(template, { ...options, max: 1 }))[0]?.tuple;
  }

  /**
   * Is takeMany, but leaves the tuples in the space. With a state it does not wait.
   * @template {Template} const T
   * @param {T} template
   * @param {TakeOptions & InState & {max?: number}} [options]
   * @returns {Promise<Match<TupleOf<T>>[]>}
   */
  async readMany(template, options = {}) {
    checkOptions(options, "max timeout order state signal");
    const { max = MAX_TUPLES, state, timeout = state ? 0 : Infinity } = options;
    if (state && timeout) throw invalid("a read with a state cannot wait, so it takes no timeout");
    return (await this.#routes.match("rd", template, { ...options, max, timeout })).matches;
  }

  /**
   * @param {Template} template
   * @param {InState & Abortable} [options]
   * @returns {Promise<number>}
   */
  async count(template, options = {}) {
    checkOptions(options, "state signal");
    const { state, signal } = options;
    return (await this.#routes.read("count", body({ template: encodeTemplate(template) }, { state }), { signal })).count;
  }

  /**
   * Yields every match as they were at one instant, oldest first, and holds one page in
   * memory. It throws "behind" if the cluster has let go of that instant.
   * @template {Template} const T
   * @param {T} template
   * @param {InState & Abortable & {after?: ID}} [options]
   * @returns {AsyncGenerator<Match<TupleOf<T>>, void>}
   */
  async *all(template, options = {}) {
    checkOptions(options, "state after signal");
    const { state, after = 0, signal } = options;
    const encoded = { template: encodeTemplate(template) };
    let page = await this.#routes.read("scan", body(encoded, { state, after: after ? String(after) : undefined }), { signal });
    for (;;) {
      for (const reply of page.matches) yield this.#routes.cluster.toMatch(reply);
      if (!page.cursor) return;
      page = await this.#routes.read("scan", body(encoded, { state, cursor: page.cursor }), { signal });
    }
  }

  /**
   * Makes a tuple expire ttl milliseconds from now. It throws "not_found" if the tuple is gone or held.
   * @param {ID} id
   * @param {number} ttl
   * @param {Abortable} [options]
   */
  async renew(id, ttl, options = {}) {
    checkOptions(options, "signal");
    await this.#routes.write("renew", body({}, { id: String(id), ttl: duration("ttl", milliseconds("ttl", ttl, 1)) }), options);
  }

  /**
   * Removes a tuple. It throws "not_found" if the tuple is gone, or if it is held and
   * force is not set. Forcing ends the transaction that held it.
   * @param {ID} id
   * @param {Abortable & {force?: boolean}} [options]
   */
  async cancel(id, options = {}) {
    checkOptions(options, "force signal");
    await this.#routes.write("cancel", body({}, { id: String(id), force: options.force || undefined }), { signal: options.signal });
  }

  /** @param {Abortable} [options] */
  async describe(options = {}) {
    checkOptions(options, "signal");
    return toSpaceInfo(await this.#routes.cluster.call(this.#routes.path, options));
  }

  /**
   * Returns a watcher of the matches' events, from "now", from a position that a watcher
   * gave, or from "existing", which begins with an "out" for each match that is there.
   * @template {Template} const T
   * @param {T} template
   * @param {Abortable & {from?: "now" | "existing" | (string & {})}} [options]
   * @returns {Promise<Watcher<TupleOf<T>>>}
   */
  async watch(template, options = {}) {
    checkOptions(options, "from signal");
    return Watcher.open(this.#routes, template, options.from ?? "now", options.signal);
  }

  /**
   * Returns a transaction, which the caller must commit or abort.
   * @param {import("./transaction.js").TransactionOptions} [options]
   */
  begin(options = {}) {
    checkOptions(options, "lease");
    return new Transaction(this.#routes, options);
  }

  /**
   * Runs action once, in a transaction. It commits if action resolves, and aborts if
   * action rejects or the signal aborts.
   * @template R
   * @param {(tx: Transaction) => R | Promise<R>} action
   * @param {import("./transaction.js").TransactionOptions & Abortable} [options]
   * @returns {Promise<R>}
   */
  async transaction(action, options = {}) {
    checkOptions(options, "lease signal");
    const { lease, signal } = options;
    signal?.throwIfAborted();
    const tx = this.begin({ lease });
    const abort = () => tx.abort().catch(() => {}); // If it fails, the lease runs out.
    const forget = onAbort(signal, abort);
    try {
      const result = await action(tx);
      await tx.commit({ signal });
      return result;
    } catch (error) {
      await abort();
      throw signal?.aborted && hasCode(error, "tx_ended") ? signal.reason : error;
    } finally {
      forget();
    }
  }

  /**
   * Runs handler on each match, until the worker is stopped or drained. A job is done when
   * its handler resolves. If that rejects, the job is tried again after a delay, and in the
   * end becomes ("failed", job, reason). It returns how many were done and given up.
   * @template {Template} const T
   * @param {T} template
   * @param {(job: import("./job.js").Job<TupleOf<T>>) => unknown} handler
   * @param {import("./worker.js").WorkOptions} [options]
   * @returns {Promise<{done: number, failed: number}>}
   */
  async work(template, handler, options = {}) {
    return new Worker(this, this.#routes, template, handler, options).run();
  }

  /**
   * Turns the dead letters whose jobs match back into jobs, and returns their number. It
   * stops at as many as there were when it began, since a job may fail again at once.
   * It leaves any letter whose parts are missing, and then throws "invalid" at the end.
   * @param {readonly unknown[]} template
   * @param {Abortable} [options]
   */
  async retry(template, options = {}) {
    checkOptions(options, "signal");
    return retryLetters(this.#routes, template, options.signal);
  }

  /**
   * Waits for a lock, in the order of asking. It renews itself until it is unlocked.
   * @overload
   * @param {string} name
   * @param {LockOptions & {timeout?: undefined}} [options]
   * @returns {Promise<Lock>}
   */
  /**
   * Waits for a lock, or returns undefined after the timeout.
   * @overload
   * @param {string} name
   * @param {LockOptions} options
   * @returns {Promise<Lock | undefined>}
   */
  /**
   * @param {string} name
   * @param {LockOptions} [options]
   */
  async lock(name, options = {}) {
    checkOptions(options, "ttl timeout signal");
    const { ttl = 10_000, timeout = Infinity, signal } = options;
    if (typeof name !== "string") throw invalid("a lock's name must be a string");
    return acquire(this.#routes, name, milliseconds("ttl", ttl, 1), milliseconds("timeout", timeout), signal);
  }

  /**
   * Runs action while holding a lock. It throws "timeout" if the lock is not had in time,
   * and "lock_lost" if it is lost before action has finished.
   * @template R
   * @param {string} name
   * @param {(lock: Lock) => R | Promise<R>} action
   * @param {LockOptions} [options]
   * @returns {Promise<R>}
   */
  async withLock(name, action, options = {}) {
    const lock = await this.lock(name, options);
    if (!lock) throw new TsdError("timeout", `the lock was not free within ${options.timeout} ms`);
    try {
      const result = await action(lock);
      if (!lock.held) throw lock.signal.reason ?? new TsdError("lock_lost", "the lock was lost: no renewal was confirmed in time");
      return result;
    } finally {
      await lock.unlock();
    }
  }
}
