// A fair lock. Each contender puts ("lock", name, nonce) with a TTL that it renews,
// and the oldest of those tuples holds the lock. Every client of tsd does the same.

import { randomUUID } from "node:crypto";

import { at, now } from "./clock.js";
import { TsdError, describe, hasCode, isPassing } from "./errors.js";
import { SAFE_SHARE } from "./lease.js";
import { any } from "./matchers.js";
import { duration } from "./options.js";
import { body } from "./routes.js";
import { Scope, sleep } from "./signals.js";
import { encodeTuple, parseInteger } from "./values.js";
import { Watcher } from "./watcher.js";

/** @import { Routes } from "./routes.js" */
/**
 * @typedef {object} LockOptions
 * @property {number} [ttl] For how many milliseconds, at most, a process that has died keeps the lock: 10,000.
 * @property {number} [timeout] For how many milliseconds to wait for it: for ever.
 * @property {AbortSignal} [signal] Ends the wait.
 */

/** How many milliseconds a contender that cannot watch the line waits before it looks again. */
const POLL = 250;

/** A place in the line for a lock, which a caller is given once it is the first. */
export class Lock {
  #routes;
  #ttl;
  #over = new AbortController();
  #expiresAt = 0;
  /** @type {(() => void)[]} */
  #timers = [];
  #forget;
  /** @type {Promise<void> | undefined} */
  #unlocked;

  /**
   * @param {Routes} routes
   * @param {number | bigint} token
   * @param {number} ttl
   * @param {number} sentAt When the request that put the tuple was first sent.
   */
  constructor(routes, token, ttl, sentAt) {
    this.#routes = routes;
    this.#ttl = ttl;
    /** The fencing token, which is greater than that of every earlier holder. */
    this.token = token;
    /** @type {AbortSignal} Aborts when the lock is lost or unlocked. */
    this.signal = this.#over.signal;
    this.#forget = routes.cluster.releaseAtClose(() => this.unlock());
    this.#extend(sentAt);
  }

  /** Whether the lock is still held. Unlike the signal, this is right even just after a suspend, or in code that has blocked the event loop. */
  get held() {
    return !this.signal.aborted && now() < this.#expiresAt;
  }

  /** Lets the next contender in. It never rejects: if no node hears of it, the TTL runs out. */
  unlock() {
    this.#lose("the lock was unlocked");
    this.#forget();
    this.#unlocked ??= this.#cancel();
    return this.#unlocked;
  }

  async #cancel() {
    const scope = new Scope().abortAfter(this.#ttl, undefined);
    // It needs no key, so it works when the cluster has no room for more answers.
    await this.#routes.read("cancel", body({}, { id: String(this.token) }), { upkeep: true, signal: scope.signal }).catch(() => {});
    scope.release();
  }

  /**
   * Counts the TTL from when a request was sent, since the server counts it from no earlier.
   * @param {number} sentAt
   */
  #extend(sentAt) {
    this.#timers.forEach((cancel) => cancel());
    this.#expiresAt = sentAt + SAFE_SHARE * this.#ttl;
    this.#timers = [
      at(this.#expiresAt, () => this.#forfeit("the lock was lost: no renewal was confirmed in time")),
      at(sentAt + this.#ttl / 3, () => this.#renew()),
    ];
  }

  async #renew() {
    const sentAt = now();
    try {
      // It needs no key, since a renewal that happens twice does no harm.
      await this.#routes.read("renew", body({}, { id: String(this.token), ttl: duration("ttl", this.#ttl) }), { upkeep: true, signal: this.signal });
      if (this.held) this.#extend(sentAt);
    } catch (error) {
      if (!isPassing(error)) this.#forfeit(`the lock was lost: ${describe(error)}`);
      else if (this.held) this.#timers.push(at(now() + this.#ttl / 10, () => this.#renew()));
    }
  }

  /**
   * An outage lengthens a TTL, so the tuple of a lost lock may still be in the others' way.
   * @param {string} why
   */
  #forfeit(why) {
    this.#lose(why);
    void this.unlock();
  }

  /** @param {string} why */
  #lose(why) {
    this.#timers.forEach((cancel) => cancel());
    if (!this.signal.aborted) this.#over.abort(new TsdError("lock_lost", why));
  }
}

/**
 * Waits for a lock, or returns undefined after the timeout.
 * @type {(routes: Routes, name: string, ttl: number, timeout: number, signal: AbortSignal | undefined) => Promise<Lock | undefined>}
 */
export async function acquire(routes, name, ttl, timeout, signal) {
  const deadline = performance.now() + timeout;
  do {
    const sentAt = now();
    const text = body({ tuples: `[${encodeTuple(["lock", name, randomUUID()])}]` }, { ttl: duration("ttl", ttl) });
    const { ids } = await routes.write("out", text, { signal });
    const lock = new Lock(routes, parseInteger(ids[0]), ttl, sentAt);
    let first = false;
    try {
      first = await awaitTurn(routes, name, lock, deadline, signal);
    } finally {
      if (!first) await lock.unlock();
    }
    if (first) return lock;
    signal?.throwIfAborted();
    routes.cluster.closing.throwIfAborted();
  } while (performance.now() < deadline); // It lost its place in the line, and takes a new one.
  return undefined;
}

/**
 * Reports whether the contender came first before it lost its place or was told to stop.
 * @type {(routes: Routes, name: string, lock: Lock, deadline: number, signal: AbortSignal | undefined) => Promise<boolean>}
 */
async function awaitTurn(routes, name, lock, deadline, signal) {
  const template = ["lock", name, any];
  const scope = new Scope(signal, lock.signal);
  const holder = async () => (await routes.match("rd", template, { timeout: 0, signal: scope.signal })).matches[0]?.id;
  /** @type {Watcher | undefined} */
  let watcher;
  try {
    let oldest = await holder();
    // The timer may fire a little early, which must not look like a lost place.
    scope.abortAfter(deadline - performance.now() + 2, undefined);
    for (; oldest !== undefined && oldest < lock.token; oldest = await holder()) {
      try {
        // Only a look after the watch has begun can miss no departure.
        if (!watcher) watcher = await Watcher.open(routes, template, "now", scope.signal);
        else if (!(await departure(watcher, oldest))) return false;
      } catch (error) {
        if (!hasCode(error, "behind", "limit")) throw error;
        watcher?.close();
        watcher = undefined;
        await sleep(POLL, scope.signal);
      }
    }
    return oldest === lock.token && lock.held;
  } catch (error) {
    if (scope.signal.aborted) return false;
    throw error;
  } finally {
    watcher?.close();
    scope.release();
  }
}

/**
 * Waits until a tuple has gone, and reports false if the watcher was closed first.
 * @type {(watcher: Watcher, id: number | bigint) => Promise<boolean>}
 */
async function departure(watcher, id) {
  for (;;) {
    const { done, value: event } = await watcher.next();
    if (done) return false;
    if (event.id === id && event.kind !== "out") return true;
  }
}
