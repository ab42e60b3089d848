// One job that a worker holds, from its take to the end of its transaction.

import { types } from "node:util";

import { TsdError, describe, hasCode, invalid, isPassing } from "./errors.js";
import { GiveUp, Job } from "./job.js";
import { isLetter, letter } from "./letters.js";
import { Outs } from "./outs.js";
import { Scope, backoff, settlesWithin, sleep } from "./signals.js";

/** @import { Policy, WorkEvent } from "./worker.js" */
/** @typedef {Pick<WorkEvent, "kind" | "error">} Outcome */

/** @type {(handler: Policy["handler"], job: Job<any>) => Promise<void>} */
async function invoke(handler, job) {
  if (types.isGeneratorObject(await handler(job))) throw new TypeError("the handler is a generator, so it has not run; use job.out for results");
}

export class Attempt {
  takenAt = performance.now();

  #lease;
  #policy;
  #stopping;
  #interrupted;
  /** Returns the job as it was taken, for its dead letter: the handler may change its own copy. */
  #original;

  /**
   * @param {import("./routes.js").Found} taken
   * @param {import("./lease.js").Lease} lease
   * @param {Policy} policy
   * @param {{stopping: AbortSignal, interrupted: AbortSignal}} signals The worker is stopping, and then its grace is over.
   */
  constructor({ matches: [match], original }, lease, policy, { stopping, interrupted }) {
    this.match = match;
    this.#lease = lease;
    this.#policy = policy;
    this.#stopping = stopping;
    this.#interrupted = interrupted;
    this.#original = original;
  }

  /** Whether a failure, or the death of the worker, would be the end of the job. */
  get isLast() {
    return this.match.attempts + 1 === this.#policy.maxAttempts;
  }

  /**
   * @param {() => void} onFull Is called each time that the cluster has no room for the results.
   * @returns {Promise<Outcome>}
   */
  async run(onFull) {
    const { attempts } = this.match;
    try {
      // This comes first, since a job that kills its worker is never seen to fail.
      if (attempts >= this.#policy.maxAttempts) return await this.#giveUp(new Error(`it was taken ${attempts} times and never finished`));
      return await this.#handle(onFull);
    } catch (error) {
      if (hasCode(error, "tx_ended", "closed")) return { kind: "lost", error };
      await this.#lease.release({ attempt: false });
      if (this.#stopping.aborted && isPassing(error)) return { kind: "returned" };
      throw error;
    }
  }

  /**
   * Gives the job back with no attempt counted, and waits out an outage to do so.
   * @param {number} [delay]
   */
  async giveBack(delay) {
    await this.#persist(() => this.#lease.abort({ attempt: false, delay })).catch(() => this.#lease.drop());
  }

  /**
   * Lets go of the job as best it can.
   * @param {number} [delay]
   */
  release(delay) {
    return this.#lease.release({ attempt: false, delay });
  }

  /**
   * @param {() => void} onFull
   * @returns {Promise<Outcome>}
   */
  async #handle(onFull) {
    const { handler, jobTimeout, grace } = this.#policy;
    const outs = new Outs();
    const limit = jobTimeout < Infinity ? new Scope(this.#lease.signal) : undefined;
    limit?.abortAfter(jobTimeout, new TsdError("timeout", `the job timed out after ${jobTimeout} ms`));
    const overdue = limit?.signal ?? this.#lease.signal;
    const scope = new Scope(overdue, this.#interrupted, this.#lease.doubted);
    let ended = false;
    const job = new Job(this.match, scope.signal, (tuple, options) => {
      // A late result is dropped. Throwing it back, into some timer, would end the process.
      if (!ended) outs.add(tuple, options);
    });
    const running = invoke(handler, job).then(() => undefined, (error) => ({ error }));
    const inTime = await settlesWithin(running, Infinity, overdue);
    const stopped = inTime || (await settlesWithin(running, grace));
    ended = true;
    scope.release();
    limit?.release();

    this.#lease.signal.throwIfAborted();
    // Nothing can kill a handler, and another attempt must not run beside it.
    if (!stopped) return this.#giveUp(new TsdError("timeout", `${describe(overdue.reason)}, and its handler did not stop`));
    if (!inTime) return this.#fail(overdue.reason);
    const failure = await running;
    if (!failure) return this.#commit(outs, onFull);
    if (failure.error instanceof GiveUp) return this.#giveUp(failure.error);
    if (!scope.signal.aborted && !this.#stopping.aborted) return this.#fail(failure.error);
    await this.giveBack();
    return { kind: "returned" };
  }

  /**
   * @param {Outs} outs
   * @param {() => void} onFull
   * @returns {Promise<Outcome>}
   */
  async #commit(outs, onFull) {
    try {
      await this.#persist(async () => {
        try {
          await this.#lease.commit(outs, { anyway: true });
        } catch (error) {
          if (hasCode(error, "full")) onFull();
          // To stage a run again might put its tuples twice, whereas a commit cannot happen twice.
          if (hasCode(error, "unknown_outcome") && outs.runs > 1) await this.release();
          throw error;
        }
      });
      return { kind: "done" };
    } catch (error) {
      if (!hasCode(error, "invalid", "too_large")) throw error;
      const failure = new Error(`its results could not be committed: ${describe(error)}`, { cause: error });
      // A letter would commit the staged results too, so that is left to the next take.
      return outs.staged ? this.#backOff(failure) : this.#fail(failure);
    }
  }

  /** @param {unknown} error */
  #fail(error) {
    return this.isLast ? this.#giveUp(error) : this.#backOff(error);
  }

  /**
   * @param {unknown} error
   * @returns {Promise<Outcome>}
   */
  async #backOff(error) {
    const delay = backoff(this.match.attempts + 1, ...this.#policy.backoff);
    await this.#persist(() => this.#lease.abort({ delay }));
    return { kind: "retry", error };
  }

  /**
   * Commits the job's dead letter, in whichever form the cluster will take.
   * @param {unknown} error
   * @returns {Promise<Outcome>}
   */
  async #giveUp(error) {
    const job = this.#original();
    if (isLetter(job)) throw invalid(TAKES_LETTERS);
    const form = { brief: false, inParts: false };
    await this.#persist(async () => {
      for (;;) {
        try {
          return await this.#lease.commit(letter(job, describe(error), form), { force: form.brief || undefined, anyway: true });
        } catch (refusal) {
          if (hasCode(refusal, "full") && !form.brief) form.brief = true;
          else if (hasCode(refusal, "too_large", "invalid") && !form.inParts) form.inParts = true;
          else throw refusal;
        }
      }
    });
    return { kind: "failed", error };
  }

  /**
   * Waits out an outage or a full cluster, unless the worker is stopping.
   * @param {() => Promise<void>} action
   */
  async #persist(action) {
    for (let failures = 1; ; failures++) {
      this.#lease.signal.throwIfAborted();
      try {
        return await action();
      } catch (error) {
        if (!isPassing(error) || this.#stopping.aborted) throw error;
        this.#policy.report({ kind: "waiting", job: this.match, error });
        await sleep(backoff(failures, 50, 2000), this.#stopping, this.#lease.signal);
      }
    }
  }
}

export const TAKES_LETTERS =
  'the template also matches ("failed", job, reason), so failed jobs would be taken again; fix its first field, or leave maxAttempts out';
