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
    /** @returns {AbortSignal} Aborts, after freshen, when no renewal has been confirmed for so long that the lease may be about to run out. */
    get doubted(): AbortSignal;
    /**
     * Renews if much of the lease may have passed, so that no work begins under a dead one.
     * The lease began at some time during the take, whose reply may have been held up.
     * @param {number} sentAt When that take was first sent, by the clock of leases.
     * @param {AbortSignal} signal
     */
    freshen(sentAt: number, signal: AbortSignal): Promise<void>;
    /**
     * With anyway, it does without a key if the cluster has no room for one. It still commits
     * at most once, but "tx_ended" may then mean that it has.
     * @param {import("./outs.js").Outs} outs
     * @param {{force?: true, anyway?: boolean, signal?: AbortSignal}} [options]
     */
    commit(outs: import("./outs.js").Outs, { force, anyway, signal }?: {
        force?: true;
        anyway?: boolean;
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
