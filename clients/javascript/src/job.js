/**
 * One attempt at a job, as its handler sees it.
 * @template [T=import("./values.js").Field[]]
 */
export class Job {
  /**
   * @param {import("./replies.js").Match<T>} match
   * @param {AbortSignal} signal
   * @param {(tuple: import("./values.js").Tuple, options?: import("./outs.js").Timing) => void} out
   */
  constructor({ id, tuple, attempts }, signal, out) {
    this.id = id;
    this.tuple = tuple;
    /** How many attempts came before this one. */
    this.attempts = attempts;
    /** Aborts when the handler should stop: its time is up, a stopped worker's grace is over, or the lease cannot be renewed. */
    this.signal = signal;
    /** Adds a result, which appears only if the job succeeds, in the same step that removes the job. */
    this.out = out;
  }
}

/** A handler throws this to give its job up at once, when another attempt would be of no use. */
export class GiveUp extends Error {}
