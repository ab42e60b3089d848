export function acquire(routes: Routes, name: string, ttl: number, timeout: number, signal: AbortSignal | undefined): Promise<Lock | undefined>;
/** A place in the line for a lock, which a caller is given once it is the first. */
export class Lock {
    /**
     * @param {Routes} routes
     * @param {number | bigint} token
     * @param {number} ttl
     * @param {number} sentAt When the request that put the tuple was first sent.
     */
    constructor(routes: Routes, token: number | bigint, ttl: number, sentAt: number);
    /** The fencing token, which is greater than that of every earlier holder. */
    token: number | bigint;
    /** @type {AbortSignal} Aborts when the lock is lost or unlocked. */
    signal: AbortSignal;
    /** Whether the lock is still held. Unlike the signal, this is right even just after a suspend, or in code that has blocked the event loop. */
    get held(): boolean;
    /** Lets the next contender in. It never rejects: if no node hears of it, the TTL runs out. */
    unlock(): Promise<void>;
    #private;
}
export type LockOptions = {
    /**
     * For how many milliseconds, at most, a process that has died keeps the lock: 10,000.
     */
    ttl?: number | undefined;
    /**
     * For how many milliseconds to wait for it: for ever.
     */
    timeout?: number | undefined;
    /**
     * Ends the wait.
     */
    signal?: AbortSignal | undefined;
};
import type { Routes } from "./routes.js";
