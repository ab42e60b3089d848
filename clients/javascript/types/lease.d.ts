/** @typedef {{delay?: number, attempt?: boolean}} AbortOptions */
export const DEFAULT_LEASE: 10000;
/** A holder relies on only this much of a lease or a TTL, so that it has time to stop before another can begin. */
export const SAFE_SHARE: number;
/**
 * Keeps an open transaction from running out. A commit or an abort that is refused
 * leaves it open, so that its owner can try something else.
 */
export class Lease {
    /**
     * @param {import("./routes.js").Routes} routes
     * @param {string} tx
     * @param {number} length In milliseconds.
     * @param {AbortOptions} [atClose] How to abort it if the client closes first.
     */
    constructor(routes: import("./routes.js").Routes, tx: string, length: number, atClose?: AbortOptions);
    tx: string;
    /** @type {AbortSignal} Aborts when the transaction is over, for whatever reason. */
    signal: AbortSignal;
    /** @type {AbortSignal} Aborts when no renewal has been confirmed for so long that the lease may be about to run out. */
    doubted: AbortSignal;
    /**
     * @param {import("./outs.js").Outs} outs
     * @param {{force?: true, signal?: AbortSignal}} [options]
     */
    commit(outs: import("./outs.js").Outs, { force, signal }?: {
        force?: true;
        signal?: AbortSignal;
    }): Promise<void>;
    /** @param {AbortOptions} [options] */
    abort({ delay, attempt }?: AbortOptions): Promise<void>;
    /**
     * Aborts as best it can, and never rejects. If no node hears of it, the lease runs out.
     * @param {AbortOptions} [options]
     * @param {unknown} [reason]
     */
    release(options?: AbortOptions, reason?: unknown): Promise<void>;
    /**
     * Stops renewing.
     * @param {unknown} [reason]
     */
    drop(reason?: unknown): void;
    #private;
}
export type AbortOptions = {
    delay?: number;
    attempt?: boolean;
};
