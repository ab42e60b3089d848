// What the parts of one client share: its nodes, its calls in progress, and its end.

import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";

import { Call } from "./call.js";
import { STATUS, chooseCluster } from "./choice.js";
import { TsdError } from "./errors.js";
import { parseJSON } from "./json.js";
import { toMatch } from "./replies.js";
import { Scope, settlesWithin } from "./signals.js";

/**
 * @typedef {object} CallOptions
 * @property {string} [body]
 * @property {boolean} [write] It must take effect once.
 * @property {number} [wait] For how many milliseconds it may wait for a match.
 * @property {boolean} [upkeep] It renews or lets go of something, so it jumps the queue, and runs while the client closes.
 * @property {boolean} [isStatus] The reply names its cluster.
 * @property {AbortSignal} [signal]
 */

const MAX_BODY_BYTES = 32 << 20;
/** For how many milliseconds a closing client lets its work finish, and then lets go of what it holds. */
const CLOSE_GRACE = 2000;
/** How often the nodes' addresses are asked for again, in milliseconds. */
const LEARN_INTERVAL = 30_000;
/** The longest silence of a watch, in milliseconds. */
const HEARTBEAT = 15_000;

export class Cluster {
  #nodes;
  #settings;
  #closing = new AbortController();
  #closed = new AbortController();
  /** @type {Promise<void> | undefined} */
  #closure;
  /** @type {Set<Promise<unknown>>} */
  #busy = new Set();
  /** @type {Set<() => Promise<unknown>>} */
  #holdings = new Set();
  #learnt = { at: 0, from: {} };

  /**
   * @param {import("./nodes.js").Nodes} nodes
   * @param {{patience: number, discover: boolean, plainFloats: boolean}} settings
   */
  constructor(nodes, settings) {
    this.#nodes = nodes;
    this.#settings = settings;
    /** @type {AbortSignal} Aborts when the client begins to close. */
    this.closing = this.#closing.signal;
  }

  /**
   * Chooses the cluster. It must come before any call.
   * @param {AbortSignal} [signal]
   */
  async open(signal) {
    this.#learn(await chooseCluster(this.#nodes, this.#settings.patience, signal));
  }

  /**
   * Makes a call, and returns its reply, or undefined if its wait ran out unanswered.
   * @param {string} path
   * @param {CallOptions} [options]
   * @returns {Promise<any>}
   */
  async call(path, { body, write, wait, upkeep, isStatus, signal } = {}) {
    if (!upkeep) this.closing.throwIfAborted();
    if (body && Buffer.byteLength(body) > MAX_BODY_BYTES) throw new TsdError("too_large", "the request is larger than the limit of 32 MiB");
    const request = { path, body, wait, isStatus, urgent: upkeep, key: write ? randomUUID() : undefined };
    const ending = wait ? this.closing : this.#closed.signal;
    const scope = signal && new Scope(signal, ending);
    try {
      const reply = await this.awaitAtClose(new Call(this.#nodes, request, this.#settings.patience).run(scope?.signal ?? ending, this.#closed.signal));
      this.#keepLearning();
      return reply && this.parse(reply.text);
    } finally {
      scope?.release();
    }
  }

  /**
   * Opens a stream of events, which lasts until the signal aborts.
   * @param {string} path
   * @param {AbortSignal} signal
   */
  async stream(path, signal) {
    const reply = await new Call(this.#nodes, { path, stream: true, wait: HEARTBEAT }, this.#settings.patience).run(signal, signal);
    const endpoint = this.#nodes.current;
    this.#keepLearning();
    return { chunks: /** @type {AsyncIterable<string>} */ (reply?.chunks), leave: () => this.#nodes.leave(endpoint) };
  }

  /** @param {string} text */
  parse(text) {
    try {
      return parseJSON(text);
    } catch (cause) {
      throw new TsdError("unknown_outcome", `the reply is not from a tsd node: ${JSON.stringify(text.slice(0, 80))}`, { cause });
    }
  }

  /** @param {unknown} reply A match in a reply that parse has read. */
  toMatch(reply) {
    return toMatch(reply, this.#settings.plainFloats);
  }

  /**
   * Returns a node's account of the cluster, and learns the other nodes from it.
   * @param {AbortSignal} [signal]
   * @returns {Promise<{epoch: number, view: number, members: {id: string, addr: string}[], reason: string}>}
   */
  async status(signal) {
    /** @type {import("./replies.js").Status} */
    const status = await this.call(STATUS, { isStatus: true, signal });
    const { epoch, view, nodes, history } = status;
    if (!Array.isArray(nodes)) throw new TsdError("invalid", `${this.#nodes.current.name} is not a tsd node`);
    this.#learn(status);
    const members = nodes.filter(({ state }) => state !== "down" && state !== "killed").map(({ id, addr }) => ({ id, addr }));
    return { epoch, view, members, reason: history.at(-1)?.reason ?? "" };
  }

  /**
   * Has a closing client wait a while for the promise, and returns it.
   * @template T
   * @param {Promise<T>} promise
   */
  awaitAtClose(promise) {
    const forget = () => this.#busy.delete(promise);
    this.#busy.add(promise);
    promise.then(forget, forget);
    return promise;
  }

  /**
   * Has a closing client let go of something. It returns what undoes that.
   * @param {() => Promise<unknown>} release
   * @returns {() => void}
   */
  releaseAtClose(release) {
    this.#holdings.add(release);
    return () => this.#holdings.delete(release);
  }

  close() {
    this.#closure ??= this.#close();
    return this.#closure;
  }

  async #close() {
    const reason = new TsdError("closed", "the client is closed");
    this.#closing.abort(reason);
    await settlesWithin(Promise.allSettled(this.#busy), CLOSE_GRACE);
    await new Promise(setImmediate); // A take that has just returned has yet to register what it holds.
    const releases = [...this.#holdings].map((release) => release());
    await settlesWithin(Promise.allSettled([...releases, ...this.#busy]), CLOSE_GRACE);
    this.#closed.abort(reason);
    this.#nodes.close();
  }

  /** @param {import("./replies.js").Status} status */
  #learn({ nodes }) {
    const known = nodes.filter((node) => node.state !== "killed");
    if (this.#settings.discover && known.length > 0) this.#nodes.learn(known.map((node) => node.addr));
    this.#learnt = { at: performance.now(), from: this.#nodes.current };
  }

  /** Asks for the addresses after a failover, and now and then, so that the client outlives every node that it began with. */
  #keepLearning() {
    const [now, { at, from }] = [performance.now(), this.#learnt];
    if (!this.#settings.discover || (from === this.#nodes.current && now - at < LEARN_INTERVAL)) return;
    this.#learnt = { at: now, from: this.#nodes.current };
    this.status(this.closing).catch(() => {}); // The addresses that it has will do until the next time.
  }
}
