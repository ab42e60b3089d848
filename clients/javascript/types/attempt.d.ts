export class Attempt {
    /**
     * @param {import("./routes.js").Found} taken
     * @param {import("./lease.js").Lease} lease
     * @param {Policy} policy
     * @param {{stopping: AbortSignal, interrupted: AbortSignal}} signals The worker is stopping, and then its grace is over.
     */
    constructor({ matches: [match], original }: import("./routes.js").Found, lease: import("./lease.js").Lease, policy: Policy, { stopping, interrupted }: {
        stopping: AbortSignal;
        interrupted: AbortSignal;
    });
    takenAt: number;
    match: import("./replies.js").Match<any>;
    /** Whether a failure, or the death of the worker, would be the end of the job. */
    get isLast(): boolean;
    /**
     * @param {() => void} onFull Is called each time that the cluster has no room for the results.
     * @returns {Promise<Outcome>}
     */
    run(onFull: () => void): Promise<Outcome>;
    /**
     * Gives the job back with no attempt counted, and waits out an outage to do so.
     * @param {number} [delay]
     */
    giveBack(delay?: number): Promise<void>;
    /**
     * Lets go of the job as best it can.
     * @param {number} [delay]
     */
    release(delay?: number): Promise<void>;
    #private;
}
export const TAKES_LETTERS: "the template also matches (\"failed\", job, reason), so failed jobs would be taken again; fix its first field, or leave maxAttempts out";
export type Outcome = Pick<WorkEvent, "kind" | "error">;
import type { Policy } from "./worker.js";
import type { WorkEvent } from "./worker.js";
