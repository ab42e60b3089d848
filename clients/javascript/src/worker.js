// The worker: slots that each take a job and attempt it, until the worker stops.

import process from "node:process";

import { Attempt, TAKES_LETTERS } from "./attempt.js";
import { now } from "./clock.js";
import { describe, hasCode, invalid, isPassing } from "./errors.js";
import { DEFAULT_LEASE, Lease } from "./lease.js";
import { matchesLetters } from "./letters.js";
import { checkOptions, count, duration, milliseconds } from "./options.js";
import { Scope, backoff, onAbort, settlesWithin, sleep } from "./signals.js";
import { onTermination } from "./termination.js";
import { encodeTemplate } from "./values.js";

/**
 * @typedef {object} WorkOptions Times are in milliseconds.
 * @property {number} [parallel] How many jobs run at once: 1.
 * @property {number} [maxAttempts] After how many attempts a job is given up: never.
 * @property {readonly [number, number]} [backoff] A failed job's delay doubles from the first to the second: [100, 10000].
 * @property {number} [jobTimeout] After this an attempt has failed, and its signal aborts: never.
 * @property {number} [grace] How long handlers may go on once the worker is stopped, and how long one has to stop once it has timed out: 5,000.
 * @property {number} [lease] How long the jobs of a worker that has died stay hidden, at most: 10,000.
 * @property {boolean} [drain] Return once no match is ready, held or delayed.
 * @property {string} [order] The path of the field by which jobs are taken, least first, or greatest after a minus sign.
 * @property {string} [group] The path of a field. Jobs with the same value there run one at a time, oldest first.
 * @property {AbortSignal} [signal] Stops the worker. Without one, SIGTERM, SIGINT and SIGHUP do.
 * @property {(event: WorkEvent) => void} [onEvent] Hears what becomes of each attempt. By default, trouble is written to standard error.
 */
/**
 * A job is "done", will "retry" after a failure, has "failed" for good, was "returned"
 * by a worker that is stopping or cut off, or was "lost" with its lease. A worker is "waiting"
 * while the cluster is away or full.
 * @typedef {object} WorkEvent
 * @property {"done" | "retry" | "failed" | "returned" | "lost" | "waiting"} kind
 * @property {import("./replies.js").Match} [job]
 * @property {unknown} [error]
 */
/** @typedef {ReturnType<typeof readPolicy>} Policy */

const DRAIN_INTERVAL = 100;
/** A last attempt waits for a neighbour that has run for less than this many milliseconds, and is otherwise put off for as long. */
const SHORT_JOB = 1000;
/** With each attempt that ends, the longest recent one counts for this much less. */
const FORGETTING = 0.95;
/** A job that is given back as the process ends stays hidden until its handler is gone too. */
const DEATH_DELAY = 1000;

/** @type {(event: WorkEvent) => void} */
function logTrouble({ kind, job, error }) {
  if (kind === "done" || kind === "returned") return;
  const what = { retry: "will be tried again", failed: "was given up", lost: "was lost to this worker", waiting: "is waiting" }[kind];
  process.stderr.write(`tsd: ${job ? `job ${job.id}` : "the worker"} ${what}: ${JSON.stringify(describe(error).slice(0, 1000))}\n`);
}

/**
 * @param {(job: import("./job.js").Job<any>) => unknown} handler
 * @param {WorkOptions} options
 */
function readPolicy(handler, options) {
  checkOptions(options, "parallel maxAttempts backoff jobTimeout grace lease drain order group signal onEvent");
  const { parallel = 1, maxAttempts = Infinity, backoff = [100, 10_000], jobTimeout = Infinity, grace = 5000, lease = DEFAULT_LEASE, onEvent = logTrouble } = options;
  if (typeof handler !== "function") throw invalid("the handler must be a function");
  if (!Array.isArray(backoff) || backoff.length !== 2) throw invalid("backoff must be the first delay and the longest, such as [100, 10000]");
  duration("backoff", backoff[1]);
  return {
    handler,
    parallel: count("parallel", parallel, 1000),
    maxAttempts: count("maxAttempts", maxAttempts, Infinity),
    backoff: /** @type {[number, number]} */ ([milliseconds("backoff", backoff[0]), milliseconds("the longest backoff", backoff[1], backoff[0])]),
    jobTimeout: milliseconds("jobTimeout", jobTimeout, 1),
    grace: milliseconds("grace", grace),
    lease: milliseconds("lease", lease, 1),
    report: onEvent,
  };
}

export class Worker {
  #space;
  #routes;
  #template;
  #options;
  #policy;
  /** Aborts when the worker is to take no more jobs. */
  #stop;
  /** Aborts when its handlers are to end too. */
  #interrupt;
  /** Aborts to end the takes in progress. While it is aborted, no slot starts another. */
  #intake = new AbortController();
  /** @type {Set<Promise<unknown>>} The slots' takes in progress, each with what follows up to the attempt. */
  #taking = new Set();
  /** @type {Map<Attempt, Promise<unknown>>} */
  #running = new Map();
  /** @type {Promise<unknown>} Resolves when a last attempt no longer has the worker to itself. */
  #solo = Promise.resolve();
  #longestRecent = 0;
  /** @type {Set<Promise<unknown>>} The attempts that wait for room for their results, and have lent their slots. */
  #lent = new Set();
  /** @type {unknown[]} */
  #errors = [];
  #summary = { done: 0, failed: 0 };

  /**
   * @param {import("./space.js").Space} space
   * @param {import("./routes.js").Routes} routes
   * @param {import("./matchers.js").Template} template
   * @param {(job: import("./job.js").Job<any>) => unknown} handler
   * @param {WorkOptions} options
   */
  constructor(space, routes, template, handler, options) {
    this.#policy = readPolicy(handler, options);
    encodeTemplate(template);
    if (this.#policy.maxAttempts < Infinity && matchesLetters(template)) throw invalid(TAKES_LETTERS);
    routes.cluster.closing.throwIfAborted();
    this.#space = space;
    this.#routes = routes;
    this.#template = template;
    this.#options = options;
    this.#stop = new Scope(options.signal, routes.cluster.closing);
    this.#interrupt = new Scope(routes.cluster.closing);
    onAbort(this.#stop.signal, (reason) => {
      this.#intake.abort();
      this.#interrupt.abortAfter(this.#policy.grace, reason);
    });
  }

  async run() {
    const tasks = Array.from({ length: this.#policy.parallel }, () => this.#slot());
    if (this.#options.drain) tasks.push(this.#stopWhenDrained());
    const slots = Promise.all(tasks.map((task) => task.then(() => this.#stop.abort(), (error) => this.#fail(error))));
    const finished = slots.then(() => Promise.all(this.#lent));
    const forget = this.#options.signal ? undefined : onTermination((fatal) => this.#terminate(fatal, finished));
    await this.#routes.cluster.awaitAtClose(finished);
    forget?.();
    this.#stop.release();
    this.#interrupt.release();
    if (this.#errors.length > 0) throw this.#errors[0];
    return this.#summary;
  }

  /** @param {unknown} error */
  #fail(error) {
    this.#errors.push(error);
    this.#stop.abort();
  }

  async #slot() {
    while (!this.#stop.signal.aborted) {
      if (this.#intake.signal.aborted) {
        await this.#solo;
        continue;
      }
      const taking = this.#takeAndStart();
      this.#taking.add(taking);
      const { finished } = await taking.finally(() => this.#taking.delete(taking));
      await finished;
    }
  }

  /** @returns {Promise<{finished?: Promise<unknown>}>} */
  async #takeAndStart() {
    const { signal } = this.#intake;
    const attempt = await this.#take(Infinity, signal);
    if (!attempt) return {};
    if (signal.aborted) return attempt.giveBack().then(() => ({}));
    if (!this.#needsSolitude(attempt)) return { finished: this.#start(attempt) };
    if (this.#patienceLeft() <= 0) return attempt.giveBack(SHORT_JOB).then(() => ({}));

    const solo = this.#runAlone(attempt);
    this.#solo = solo.catch(() => {});
    return { finished: solo.then((other) => other?.finished) };
  }

  /**
   * A job that kills the worker must not take its neighbours' last attempts with it. But
   * a first attempt has shown no such thing, and if it ran alone then every job would.
   * @param {Attempt} attempt
   */
  #needsSolitude(attempt) {
    return attempt.isLast && attempt.match.attempts > 0 && this.#policy.parallel > 1;
  }

  /** Returns how much longer a last attempt would wait for the neighbour that has run longest. */
  #patienceLeft() {
    const [oldest] = this.#running.keys();
    return oldest ? oldest.takenAt + Math.max(SHORT_JOB, 2 * this.#longestRecent) - performance.now() : Infinity;
  }

  /**
   * Stops the intake, and runs a last attempt once the other slots are idle.
   *
   * It does not hold the job while they finish, since one of them may kill the worker
   * and so use the attempt up. Nor does it keep them idle for as long as a slow one runs.
   * @param {Attempt} first
   * @returns {Promise<{finished: Promise<unknown>} | undefined>} The attempt that it started, which may be an ordinary one that came first.
   */
  async #runAlone(first) {
    this.#intake.abort();
    try {
      const kept = this.#running.size === 0;
      if (!kept) await first.giveBack();
      await Promise.allSettled(this.#taking);
      const idle = await settlesWithin(Promise.allSettled(this.#running.values()), kept ? Infinity : this.#patienceLeft(), this.#stop.signal);
      if (!idle && !kept) return undefined;
      const attempt = kept ? first : await this.#take(0, this.#stop.signal);
      if (!attempt) return undefined;
      const finished = this.#start(attempt);
      if (this.#needsSolitude(attempt)) await finished;
      return { finished };
    } finally {
      if (!this.#stop.signal.aborted) this.#intake = new AbortController();
    }
  }

  /**
   * Takes a job, and waits out an outage. It returns undefined if the signal aborts first.
   * @param {number} timeout
   * @param {AbortSignal} signal
   */
  async #take(timeout, signal) {
    const { order, group } = this.#options;
    return this.#persist(async () => {
      const sentAt = now();
      const taken = await this.#routes.match("in", this.#template, { timeout, order, group, lease: this.#policy.lease, signal });
      if (!taken.tx) return undefined;
      const lease = new Lease(this.#routes, taken.tx, this.#policy.lease, { attempt: false });
      try {
        await lease.freshen(sentAt, this.#stop.signal);
      } catch (error) {
        await lease.release({ attempt: false });
        throw error;
      }
      return new Attempt(taken, lease, this.#policy, { stopping: this.#stop.signal, interrupted: this.#interrupt.signal });
    }, signal);
  }

  /**
   * Runs an attempt, and resolves when its slot is free. That is early for one whose
   * results do not fit in the cluster, since other jobs may be what makes room.
   * @param {Attempt} attempt
   * @returns {Promise<unknown>}
   */
  #start(attempt) {
    if (this.#stop.signal.aborted) return attempt.release();
    return new Promise((freeSlot) => {
      const lendSlot = () => {
        if (this.#lent.size >= this.#policy.parallel) return;
        this.#lent.add(finished);
        freeSlot(undefined);
      };
      const finished = attempt
        .run(lendSlot)
        .then((outcome) => this.#record(attempt, outcome))
        .catch((error) => this.#fail(error))
        .finally(() => {
          this.#running.delete(attempt);
          this.#lent.delete(finished);
          freeSlot(undefined);
        });
      this.#running.set(attempt, finished);
    });
  }

  /**
   * @param {Attempt} attempt
   * @param {import("./attempt.js").Outcome} outcome
   */
  #record({ match, takenAt }, outcome) {
    this.#longestRecent = Math.max(performance.now() - takenAt, FORGETTING * this.#longestRecent);
    if (outcome.kind === "done" || outcome.kind === "failed") this.#summary[outcome.kind]++;
    this.#policy.report({ ...outcome, job: match });
  }

  async #stopWhenDrained() {
    const { signal } = this.#stop;
    for (; !signal.aborted; await sleep(DRAIN_INTERVAL, signal)) {
      if (this.#running.size > 0) continue;
      const left = await this.#persist(() => this.#space.count(this.#template, { state: "any", signal }), signal);
      if (left === 0 && this.#running.size === 0) return;
    }
  }

  /**
   * Repeats a call while the cluster is away, or returns undefined once the signal has aborted.
   * @template T
   * @param {() => Promise<T>} call
   * @param {AbortSignal} signal
   */
  async #persist(call, signal) {
    for (let failures = 1; !signal.aborted; failures++) {
      try {
        return await call();
      } catch (error) {
        if (signal.aborted || hasCode(error, "closed")) break;
        if (!isPassing(error) && !hasCode(error, "tx_ended")) throw error;
        this.#policy.report({ kind: "waiting", error });
        await sleep(backoff(failures, 50, 2000), signal);
      }
    }
    return undefined;
  }

  /**
   * @param {boolean} fatal Whether the process ends once this resolves.
   * @param {Promise<unknown>} finished
   */
  async #terminate(fatal, finished) {
    this.#stop.abort();
    if (!fatal || (await settlesWithin(finished, this.#policy.grace + DEATH_DELAY))) return;
    await settlesWithin(Promise.all([...this.#running.keys()].map((attempt) => attempt.release(DEATH_DELAY))), DEATH_DELAY);
  }
}
