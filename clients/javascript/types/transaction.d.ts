/** @import { Template, TupleOf } from "./matchers.js" */
/** @import { Match } from "./replies.js" */
/**
 * @typedef {object} TransactionOptions
 * @property {number} [lease] For how many milliseconds, at most, the takes of a process that has died stay hidden: 10,000.
 */
/** @typedef {import("./space.js").TakeOptions & {group?: string}} GroupedTakeOptions */
/**
 * Takes and outs in one space that happen together at the commit, or not at all. It
 * renews its lease by itself, and sends nothing until the first take.
 */
export class Transaction {
    /**
     * @param {import("./routes.js").Routes} routes
     * @param {TransactionOptions} options
     */
    constructor(routes: import("./routes.js").Routes, { lease }: TransactionOptions);
    /** @type {AbortSignal} Aborts once the client knows that the transaction is over. */
    signal: AbortSignal;
    /**
     * Is Space.take in the transaction. With group, it takes only the oldest of the
     * matches that have the same value at that path, and none while one is held.
     * @template {Template} const T
     * @param {T} template
     * @param {GroupedTakeOptions} [options]
     * @returns {Promise<TupleOf<T> | undefined>}
     */
    take<const T extends Template>(template: T, options?: GroupedTakeOptions): Promise<TupleOf<T> | undefined>;
    /**
     * Is Space.takeMany in the transaction.
     * @template {Template} const T
     * @param {T} template
     * @param {GroupedTakeOptions & {max?: number}} [options]
     * @returns {Promise<Match<TupleOf<T>>[]>}
     */
    takeMany<const T extends Template>(template: T, options?: GroupedTakeOptions & {
        max?: number;
    }): Promise<Match<TupleOf<T>>[]>;
    /**
     * Adds a tuple at the commit.
     * @param {import("./values.js").Tuple} tuple
     * @param {import("./outs.js").Timing} [options]
     */
    out(tuple: import("./values.js").Tuple, options?: import("./outs.js").Timing): void;
    /**
     * Removes the takes and adds the outs, in one step. It ends the transaction in any
     * case, and any error but "unknown_outcome" means an abort.
     * @param {{signal?: AbortSignal}} [options]
     */
    commit(options?: {
        signal?: AbortSignal;
    }): Promise<void>;
    /**
     * Ends any take in progress, and puts the takes back: after the delay, if there is
     * one, and each with one more attempt unless attempt is false. It does nothing to a
     * transaction that is over, or is being committed.
     * @param {import("./lease.js").AbortOptions} [options]
     */
    abort(options?: import("./lease.js").AbortOptions): Promise<void>;
    #private;
}
export type TransactionOptions = {
    /**
     * For how many milliseconds, at most, the takes of a process that has died stay hidden: 10,000.
     */
    lease?: number | undefined;
};
export type GroupedTakeOptions = import("./space.js").TakeOptions & {
    group?: string;
};
import type { Template } from "./matchers.js";
import type { TupleOf } from "./matchers.js";
import type { Match } from "./replies.js";
