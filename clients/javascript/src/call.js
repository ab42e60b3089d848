// One call, from its first try to its outcome. A write has the same key and the same
// bytes on every try, so whichever node it reaches, it takes effect once.

import { now } from "./clock.js";
import { Broken } from "./endpoint.js";
import { TsdError, hasCode } from "./errors.js";
import { toError, toStatus } from "./replies.js";
import { Scope, backoff, sleep } from "./signals.js";

/** @import { Reply, Request } from "./endpoint.js" */

/** The cluster keeps an answer for two minutes. Any later, a retry might run again. */
const KEY_LIFETIME = 100_000;
/** For how many milliseconds an aborted write tries to learn its outcome. */
const ABORT_GRACE = 5000;
/** A node gives a request up after five seconds without a server, so one that lasted this long had one. */
const ATTENDED = 8000;
/** How long a wait may overrun. A retry starts it afresh in the server, so the client has to end it. */
const OVERRUN = 1000;
const OVERDUE = Symbol("overdue");

/**
 * Passes over a node in no cluster, and one of another that has ignored Tsd-Cluster.
 * @type {(text: string, chosen: string) => Error | undefined}
 */
function objection(text, chosen) {
  const name = toStatus(text)?.cluster;
  if (name === "" && !chosen) return new Error("it is in no cluster yet");
  if (name && chosen && name !== chosen) return new TsdError("wrong_cluster", `it is in the cluster ${name}, and this client uses ${chosen}`);
  return undefined;
}

export class Call {
  #nodes;
  #request;
  #patience;
  /** @type {number | undefined} The earliest time at which the write may have taken effect unseen. */
  #doubtSince;
  #obstacle = "no node was tried";
  /** The latest obstacle that was a node of another cluster. */
  #foreign = "";

  /**
   * @param {import("./nodes.js").Nodes} nodes
   * @param {Request} request
   * @param {number} patience For how many milliseconds it goes on while no node serves it.
   */
  constructor(nodes, request, patience) {
    this.#nodes = nodes;
    this.#request = request;
    this.#patience = patience;
  }

  /**
   * Returns the reply, or undefined if the request's wait ran out with no effect.
   * If the signal aborts too late to stop a write, that returns its reply too.
   * @param {AbortSignal | undefined} signal
   * @param {AbortSignal | undefined} closed Ends even the search for an aborted write's outcome.
   * @returns {Promise<Reply | undefined>}
   */
  async run(signal, closed) {
    const { wait, stream } = this.#request;
    const scope = wait && !stream ? new Scope(signal).abortAfter(wait + OVERRUN, OVERDUE) : undefined;
    const stop = scope?.signal ?? signal;
    try {
      return await this.#persist(this.#request, stop);
    } catch (error) {
      if (!stop?.aborted || error !== stop.reason) throw this.#doubtful(error);
      const reply = this.#doubtSince === undefined ? undefined : await this.#settle(signal, closed);
      if (reply || error === OVERDUE) return reply;
      throw error;
    } finally {
      scope?.release();
    }
  }

  /**
   * Tries node after node until one answers.
   * @param {Request} request
   * @param {AbortSignal | undefined} signal
   */
  async #persist(request, signal) {
    let [failures, untrusted, troubleSince] = [0, 0, 0];
    for (;;) {
      signal?.throwIfAborted();
      if (now() - (this.#doubtSince ?? Infinity) > KEY_LIFETIME) throw this.#unavailable();
      const endpoint = this.#nodes.current;
      const started = now();
      const outcome = await this.#try(endpoint, request, signal);
      if (!(outcome instanceof Error)) return outcome;
      signal?.throwIfAborted();

      this.#obstacle = `${endpoint.name}: ${outcome.message}`;
      if (hasCode(outcome, "wrong_cluster")) this.#foreign = this.#obstacle;
      this.#nodes.leave(endpoint);
      if (request.wait && endpoint.heardAt - started > ATTENDED) failures = 0;
      if (failures++ === 0) troubleSince = performance.now();
      untrusted = outcome instanceof Broken && outcome.untrusted ? untrusted + 1 : 0;
      const triedAll = failures >= this.#nodes.count;
      if (untrusted === this.#nodes.count || (triedAll && performance.now() - troubleSince >= this.#patience)) throw this.#unavailable();
      if (triedAll) await sleep(backoff(failures - this.#nodes.count + 1, 10, 500), signal);
    }
  }

  /**
   * Returns the reply, or an error that another try may get past. It throws any other.
   * @param {import("./endpoint.js").Endpoint} endpoint
   * @param {Request} request
   * @param {AbortSignal | undefined} signal
   * @returns {Promise<Reply | Error>}
   */
  async #try(endpoint, request, signal) {
    const started = now();
    /** @type {(sentAt: number) => void} */
    const doubt = (sentAt) => {
      if (!request.key) return;
      // While a take waits at a node that answers, any earlier outcome would have come.
      const waited = request.wait && endpoint.heardFor(sentAt) > ATTENDED;
      this.#doubtSince = waited ? endpoint.heardAt - ATTENDED : (this.#doubtSince ?? sentAt);
    };
    let reply;
    try {
      reply = await endpoint.exchange(request, Math.max(this.#patience / 2, ATTENDED), signal);
    } catch (error) {
      if (!(error instanceof Broken)) throw error;
      if (error.sentAt !== undefined) doubt(error.sentAt);
      return error;
    }
    if (reply.status === 200) return (request.isStatus && objection(reply.text, this.#nodes.cluster)) || reply;

    const refusal = toError(reply.text);
    if (hasCode(refusal, "unavailable", "too_slow", "wrong_cluster")) return /** @type {TsdError} */ (refusal);
    if (refusal ? refusal.code === "unknown_outcome" : reply.status >= 500) {
      doubt(started);
      return refusal ?? new Error(`HTTP status ${reply.status}`);
    }
    const code = reply.status === 413 || reply.status === 414 || reply.status === 431 ? "too_large" : "invalid";
    throw refusal ?? new TsdError(code, `${endpoint.name} answered with HTTP status ${reply.status}: ${JSON.stringify(reply.text.slice(0, 200))}`);
  }

  /**
   * Learns the outcome of a write that was hung up on, and returns its reply if it had one.
   *
   * It sends a fence: a request that changes nothing, under the write's own key. A key
   * serves one request, so if the fence is answered then the write never ran and
   * never will. If the key is taken, the write has an answer, which repeating it
   * fetches, or the server has yet to notice the hang-up.
   * @param {AbortSignal | undefined} signal
   * @param {AbortSignal | undefined} closed
   */
  async #settle(signal, closed) {
    const { path, key } = this.#request;
    const fence = { path: `${path.split("/", 4).join("/")}/tx/1/abort`, body: "", key, urgent: true };
    const grace = new Scope(closed).abortAfter(signal?.aborted ? ABORT_GRACE : Math.max(this.#patience, ABORT_GRACE), OVERDUE);
    try {
      for (let round = 1; ; round *= 2) {
        // To repeat a take that is still pending starts its wait again, so the hang-up gets a second chance.
        for (const pause of [2, 25]) {
          await sleep(pause * round, grace.signal);
          if (await this.#spendKey(fence, grace.signal)) return undefined;
        }
        const reply = await this.#repeat(1000 * round, grace.signal);
        if (reply) return reply;
      }
    } catch (error) {
      throw this.#doubtful(grace.signal.aborted ? new TsdError("unavailable", "the call was ended, and no node said whether it had taken effect") : error);
    } finally {
      grace.release();
    }
  }

  /**
   * Reports whether the fence got the key.
   * @param {Request} fence
   * @param {AbortSignal} signal
   */
  async #spendKey(fence, signal) {
    try {
      await this.#persist(fence, signal);
    } catch (error) {
      if (hasCode(error, "key_reused")) return false;
      if (!hasCode(error, "tx_ended")) throw error;
    }
    return true;
  }

  /**
   * Repeats the write, and hangs up if no answer comes in time.
   * @param {number} milliseconds
   * @param {AbortSignal} signal
   */
  async #repeat(milliseconds, signal) {
    const scope = new Scope(signal).abortAfter(milliseconds, OVERDUE);
    try {
      return await this.#persist({ ...this.#request, urgent: true }, scope.signal);
    } catch (error) {
      if (error !== OVERDUE) throw error;
      return undefined;
    } finally {
      scope.release();
    }
  }

  #unavailable() {
    const causes = new Set([this.#obstacle, this.#foreign, this.#nodes.withheld].filter(Boolean));
    return new TsdError("unavailable", `the cluster is unavailable: ${[...causes].join("; ")}`);
  }

  /**
   * These errors say nothing of an earlier try. Any other is the write's own answer.
   * @param {unknown} error
   */
  #doubtful(error) {
    if (this.#doubtSince === undefined || !hasCode(error, "unavailable", "unauthenticated", "denied", "limit", "internal")) return error;
    return new TsdError("unknown_outcome", `the outcome is unknown: ${/** @type {TsdError} */ (error).message}`, { cause: error });
  }
}
