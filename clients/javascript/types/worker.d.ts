export class Worker {
    /**
     * @param {import("./space.js").Space} space
     * @param {import("./routes.js").Routes} routes
     * @param {import("./matchers.js").Template} template
     * @param {(job: import("./job.js").Job<any>) => unknown} handler
     * @param {WorkOptions} options
     */
    constructor(space: import("./space.js").Space, routes: import("./routes.js").Routes, template: import("./matchers.js").Template, handler: (job: import("./job.js").Job<any>) => unknown, options: WorkOptions);
    run(): Promise<{
        done: number;
        failed: number;
    }>;
    #private;
}
/**
 * Times are in milliseconds.
 */
export type WorkOptions = {
    /**
     * How many jobs run at once: 1.
     */
    parallel?: number | undefined;
    /**
     * After how many attempts a job is given up: never.
     */
    maxAttempts?: number | undefined;
    /**
     * A failed job's delay doubles from the first to the second: [100, 10000].
     */
    backoff?: readonly [number, number] | undefined;
    /**
     * After this an attempt has failed, and its signal aborts: never.
     */
    jobTimeout?: number | undefined;
    /**
     * How long handlers may go on once the worker is stopped, and how long one has to stop once it has timed out: 5,000.
     */
    grace?: number | undefined;
    /**
     * How long the jobs of a worker that has died stay hidden, at most: 10,000.
     */
    lease?: number | undefined;
    /**
     * Return once no match is ready, held or delayed.
     */
    drain?: boolean | undefined;
    /**
     * The path of the field by which jobs are taken, least first, or greatest after a minus sign.
     */
    order?: string | undefined;
    /**
     * The path of a field. Jobs with the same value there run one at a time, oldest first.
     */
    group?: string | undefined;
    /**
     * Stops the worker. Without one, SIGTERM, SIGINT and SIGHUP do.
     */
    signal?: AbortSignal | undefined;
    /**
     * Hears what becomes of each attempt. By default, trouble is written to standard error.
     */
    onEvent?: ((event: WorkEvent) => void) | undefined;
};
/**
 * A job is "done", will "retry" after a failure, has "failed" for good, was "returned"
 * by a worker that is stopping or cut off, or was "lost" with its lease. A worker is "waiting"
 * while the cluster is away or full.
 */
export type WorkEvent = {
    kind: "done" | "retry" | "failed" | "returned" | "lost" | "waiting";
    job?: import("./replies.js").Match<import("./values.js").Field[]> | undefined;
    error?: unknown;
};
export type Policy = ReturnType<typeof readPolicy>;
/**
 * @param {(job: import("./job.js").Job<any>) => unknown} handler
 * @param {WorkOptions} options
 */
declare function readPolicy(handler: (job: import("./job.js").Job<any>) => unknown, options: WorkOptions): {
    handler: (job: import("./job.js").Job<any>) => unknown;
    parallel: number;
    maxAttempts: number;
    backoff: [number, number];
    jobTimeout: number;
    grace: number;
    lease: number;
    report: (event: WorkEvent) => void;
};
export {};
