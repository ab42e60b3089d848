/** @import { Lock, LockOptions } from "./lock.js" */
/** @import { Template, TupleOf } from "./matchers.js" */
/** @import { Match } from "./replies.js" */
/** @import { Tuple } from "./values.js" */
/** @typedef {number | bigint} ID */
/** @typedef {{signal?: AbortSignal}} Abortable */
/** @typedef {{state?: import("./replies.js").State | "any"}} InState Which tuples to look at, if not just the ready ones. */
/**
 * @typedef {object} Conditions
 * @property {Template} [unless] Put nothing if a ready tuple matches this.
 * @property {Template} [unique] Put nothing if a ready, held or delayed tuple matches this.
 */
/** @typedef {import("./outs.js").Timing & Conditions & Abortable} OutOptions */
/**
 * @typedef {object} TakeOptions
 * @property {number} [timeout] For how many milliseconds to wait for a match: for ever. Zero does not wait.
 * @property {string} [order] The path of a field, such as "1". The match with the least value there comes first, or the greatest after a minus sign.
 * @property {AbortSignal} [signal] A take that this ends has taken nothing. If it comes too late, the take returns its tuple.
 */
/** A named bag of tuples. */
export class Space {
    /**
     * @param {import("./cluster.js").Cluster} cluster
     * @param {string} name
     */
    constructor(cluster: import("./cluster.js").Cluster, name: string);
    name: string;
    /**
     * Adds a tuple, and returns its ID, or undefined if unless or unique matched.
     * @param {Tuple} tuple
     * @param {OutOptions} [options]
     * @returns {Promise<ID | undefined>}
     */
    out(tuple: Tuple, options?: OutOptions): Promise<ID | undefined>;
    /**
     * Adds up to 10,000 tuples and 16 MiB in one step, and returns their IDs, or none if unless or unique matched.
     * @param {Iterable<Tuple>} tuples
     * @param {OutOptions} [options]
     * @returns {Promise<ID[]>}
     */
    outMany(tuples: Iterable<Tuple>, options?: OutOptions): Promise<ID[]>;
    /**
     * Is Linda's live tuple: it calls the fields that are functions, all at once, and adds
     * the tuple with their results. The first to fail aborts the signal that the others got.
     * @param {Tuple} tuple
     * @param {OutOptions} [options]
     */
    eval(tuple: Tuple, options?: OutOptions): Promise<ID | undefined>;
    /**
     * Waits for the oldest match, and removes and returns it. The tuple is lost if the
     * process then dies; one taken in a transaction or by a worker comes back.
     * @template {Template} T
     * @overload
     * @param {T} template
     * @param {TakeOptions & {timeout?: undefined}} [options]
     * @returns {Promise<TupleOf<T>>}
     */
    take<T extends Template>(template: T, options?: (TakeOptions & {
        timeout?: undefined;
    }) | undefined): Promise<TupleOf<T>>;
    /**
     * Removes and returns the oldest match, or undefined after the timeout.
     * @template {Template} T
     * @overload
     * @param {T} template
     * @param {TakeOptions} options
     * @returns {Promise<TupleOf<T> | undefined>}
     */
    take<T extends Template>(template: T, options: TakeOptions): Promise<TupleOf<T> | undefined>;
    /**
     * Removes up to max matches in one step: by default 10,000, and at most 16 MiB. It waits only for the first.
     * @template {Template} const T
     * @param {T} template
     * @param {TakeOptions & {max?: number}} [options]
     * @returns {Promise<Match<TupleOf<T>>[]>}
     */
    takeMany<const T extends Template>(template: T, options?: TakeOptions & {
        max?: number;
    }): Promise<Match<TupleOf<T>>[]>;
    /**
     * Is take, but leaves the tuple in the space.
     * @template {Template} T
     * @overload
     * @param {T} template
     * @param {TakeOptions & {timeout?: undefined, state?: undefined}} [options]
     * @returns {Promise<TupleOf<T>>}
     */
    read<T extends Template>(template: T, options?: (TakeOptions & {
        timeout?: undefined;
        state?: undefined;
    }) | undefined): Promise<TupleOf<T>>;
    /**
     * Is take, but leaves the tuple in the space. With a state it does not wait.
     * @template {Template} T
     * @overload
     * @param {T} template
     * @param {TakeOptions & InState} options
     * @returns {Promise<TupleOf<T> | undefined>}
     */
    read<T extends Template>(template: T, options: TakeOptions & InState): Promise<TupleOf<T> | undefined>;
    /**
     * Is takeMany, but leaves the tuples in the space. With a state it does not wait.
     * @template {Template} const T
     * @param {T} template
     * @param {TakeOptions & InState & {max?: number}} [options]
     * @returns {Promise<Match<TupleOf<T>>[]>}
     */
    readMany<const T extends Template>(template: T, options?: TakeOptions & InState & {
        max?: number;
    }): Promise<Match<TupleOf<T>>[]>;
    /**
     * @param {Template} template
     * @param {InState & Abortable} [options]
     * @returns {Promise<number>}
     */
    count(template: Template, options?: InState & Abortable): Promise<number>;
    /**
     * Yields every match as they were at one instant, oldest first, and holds one page in
     * memory. It throws "behind" if the cluster has let go of that instant.
     * @template {Template} const T
     * @param {T} template
     * @param {InState & Abortable & {after?: ID}} [options]
     * @returns {AsyncGenerator<Match<TupleOf<T>>, void>}
     */
    all<const T extends Template>(template: T, options?: InState & Abortable & {
        after?: ID;
    }): AsyncGenerator<Match<TupleOf<T>>, void>;
    /**
     * Makes a tuple expire ttl milliseconds from now. It throws "not_found" if the tuple is gone or held.
     * @param {ID} id
     * @param {number} ttl
     * @param {Abortable} [options]
     */
    renew(id: ID, ttl: number, options?: Abortable): Promise<void>;
    /**
     * Removes a tuple. It throws "not_found" if the tuple is gone, or if it is held and
     * force is not set. Forcing ends the transaction that held it.
     * @param {ID} id
     * @param {Abortable & {force?: boolean}} [options]
     */
    cancel(id: ID, options?: Abortable & {
        force?: boolean;
    }): Promise<void>;
    /** @param {Abortable} [options] */
    describe(options?: Abortable): Promise<import("./replies.js").SpaceInfo>;
    /**
     * Returns a watcher of the matches' events, from "now", from a position that a watcher
     * gave, or from "existing", which begins with an "out" for each match that is there.
     * @template {Template} const T
     * @param {T} template
     * @param {Abortable & {from?: "now" | "existing" | (string & {})}} [options]
     * @returns {Promise<Watcher<TupleOf<T>>>}
     */
    watch<const T extends Template>(template: T, options?: Abortable & {
        from?: "now" | "existing" | (string & {});
    }): Promise<Watcher<TupleOf<T>>>;
    /**
     * Returns a transaction, which the caller must commit or abort.
     * @param {import("./transaction.js").TransactionOptions} [options]
     */
    begin(options?: import("./transaction.js").TransactionOptions): Transaction;
    /**
     * Runs action once, in a transaction. It commits if action resolves, and aborts if
     * action rejects or the signal aborts.
     * @template R
     * @param {(tx: Transaction) => R | Promise<R>} action
     * @param {import("./transaction.js").TransactionOptions & Abortable} [options]
     * @returns {Promise<R>}
     */
    transaction<R>(action: (tx: Transaction) => R | Promise<R>, options?: import("./transaction.js").TransactionOptions & Abortable): Promise<R>;
    /**
     * Runs handler on each match, until the worker is stopped or drained. A job is done when
     * its handler resolves. If that rejects, the job is tried again after a delay, and in the
     * end becomes ("failed", job, reason). It returns how many were done and given up.
     * @template {Template} const T
     * @param {T} template
     * @param {(job: import("./job.js").Job<TupleOf<T>>) => unknown} handler
     * @param {import("./worker.js").WorkOptions} [options]
     * @returns {Promise<{done: number, failed: number}>}
     */
    work<const T extends Template>(template: T, handler: (job: import("./job.js").Job<TupleOf<T>>) => unknown, options?: import("./worker.js").WorkOptions): Promise<{
        done: number;
        failed: number;
    }>;
    /**
     * Turns the dead letters whose jobs match back into jobs, and returns their number. It
     * stops at as many as there were when it began, since a job may fail again at once.
     * It leaves any letter whose parts are missing, and then throws "invalid" at the end.
     * @param {readonly unknown[]} template
     * @param {Abortable} [options]
     */
    retry(template: readonly unknown[], options?: Abortable): Promise<number>;
    /**
     * Waits for a lock, in the order of asking. It renews itself until it is unlocked.
     * @overload
     * @param {string} name
     * @param {LockOptions & {timeout?: undefined}} [options]
     * @returns {Promise<Lock>}
     */
    lock(name: string, options?: (LockOptions & {
        timeout?: undefined;
    }) | undefined): Promise<Lock>;
    /**
     * Waits for a lock, or returns undefined after the timeout.
     * @overload
     * @param {string} name
     * @param {LockOptions} options
     * @returns {Promise<Lock | undefined>}
     */
    lock(name: string, options: LockOptions): Promise<Lock | undefined>;
    /**
     * Runs action while holding a lock. It throws "timeout" if the lock is not had in time,
     * and "lock_lost" if it is lost before action has finished.
     * @template R
     * @param {string} name
     * @param {(lock: Lock) => R | Promise<R>} action
     * @param {LockOptions} [options]
     * @returns {Promise<R>}
     */
    withLock<R>(name: string, action: (lock: Lock) => R | Promise<R>, options?: LockOptions): Promise<R>;
    #private;
}
export type ID = number | bigint;
export type Abortable = {
    signal?: AbortSignal;
};
/**
 * Which tuples to look at, if not just the ready ones.
 */
export type InState = {
    state?: import("./replies.js").State | "any";
};
export type Conditions = {
    /**
     * Put nothing if a ready tuple matches this.
     */
    unless?: Template | undefined;
    /**
     * Put nothing if a ready, held or delayed tuple matches this.
     */
    unique?: Template | undefined;
};
export type OutOptions = import("./outs.js").Timing & Conditions & Abortable;
export type TakeOptions = {
    /**
     * For how many milliseconds to wait for a match: for ever. Zero does not wait.
     */
    timeout?: number | undefined;
    /**
     * The path of a field, such as "1". The match with the least value there comes first, or the greatest after a minus sign.
     */
    order?: string | undefined;
    /**
     * A take that this ends has taken nothing. If it comes too late, the take returns its tuple.
     */
    signal?: AbortSignal | undefined;
};
import type { Tuple } from "./values.js";
import type { Template } from "./matchers.js";
import type { TupleOf } from "./matchers.js";
import type { Match } from "./replies.js";
import { Watcher } from "./watcher.js";
import { Transaction } from "./transaction.js";
import type { LockOptions } from "./lock.js";
import type { Lock } from "./lock.js";
