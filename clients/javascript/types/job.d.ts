/**
 * One attempt at a job, as its handler sees it.
 * @template [T=import("./values.js").Field[]]
 */
export class Job<T = import("./values.js").Field[]> {
    /**
     * @param {import("./replies.js").Match<T>} match
     * @param {AbortSignal} signal
     * @param {(tuple: import("./values.js").Tuple, options?: import("./outs.js").Timing) => void} out
     */
    constructor({ id, tuple, attempts }: import("./replies.js").Match<T>, signal: AbortSignal, out: (tuple: import("./values.js").Tuple, options?: import("./outs.js").Timing) => void);
    id: number | bigint;
    tuple: T;
    /** How many attempts came before this one. */
    attempts: number;
    /** Aborts when the handler should stop: its time is up, a stopped worker's grace is over, or the lease cannot be renewed. */
    signal: AbortSignal;
    /** Adds a result, which appears only if the job succeeds, in the same step that removes the job. */
    out: (tuple: import("./values.js").Tuple, options?: import("./outs.js").Timing) => void;
}
/** A handler throws this to give its job up at once, when another attempt would be of no use. */
export class GiveUp extends Error {
}
