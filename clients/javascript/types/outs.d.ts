/**
 * @typedef {object} Timing
 * @property {number} [ttl] The tuple expires so many milliseconds after it is ready.
 * @property {number} [delay] The tuple is hidden for so many milliseconds.
 */
/**
 * A request has one TTL and one delay for all its tuples, so these are kept in runs
 * that share both. The commit carries the last run, and any others are staged first.
 */
export class Outs {
    /** Whether the server may hold some of the tuples already. */
    staged: boolean;
    get runs(): number;
    /**
     * @param {import("./values.js").Tuple} tuple
     * @param {Timing} [timing]
     */
    add(tuple: import("./values.js").Tuple, timing?: Timing): this;
    /**
     * Sends all runs but the last. After a refusal it can go on where it stopped.
     * @param {(body: string) => Promise<unknown>} send
     * @param {string} tx
     */
    stage(send: (body: string) => Promise<unknown>, tx: string): Promise<void>;
    /**
     * Writes the request that puts the first run.
     * @param {Record<string, unknown>} [more]
     */
    body(more?: Record<string, unknown>): string;
    #private;
}
export type Timing = {
    /**
     * The tuple expires so many milliseconds after it is ready.
     */
    ttl?: number | undefined;
    /**
     * The tuple is hidden for so many milliseconds.
     */
    delay?: number | undefined;
};
