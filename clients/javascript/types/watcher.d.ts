/**
 * A committed change to a tuple. A cancelled tuple is an "in".
 * @template [T=import("./values.js").Field[]]
 * @typedef {import("./replies.js").Match<T> & {kind: "out" | "in" | "expire", position: string}} WatchEvent
 */
/** @typedef {{id?: string, event?: string, data?: string}} Frame A server-sent event. */
/**
 * The events of a space in order, with no gap or repeat, also across failures. Read it
 * with for await. Leaving the loop closes it.
 * @template [T=import("./values.js").Field[]]
 */
export class Watcher<T = import("./values.js").Field[]> {
    /**
     * Returns a watcher once it has a position, and so will see every later change.
     * @template T
     * @param {ConstructorParameters<typeof Watcher>} parameters
     * @returns {Promise<Watcher<T>>}
     */
    static open<T_1>(routes: import("./routes.js").Routes, template: import("./matchers.js").Template, from: string, signal: AbortSignal | undefined): Promise<Watcher<T_1>>;
    /**
     * @param {import("./routes.js").Routes} routes
     * @param {import("./matchers.js").Template} template
     * @param {string} from
     * @param {AbortSignal | undefined} signal
     */
    constructor(routes: import("./routes.js").Routes, template: import("./matchers.js").Template, from: string, signal: AbortSignal | undefined);
    /** The place from which a new watcher, in any client, would go on where this one is. */
    get position(): string;
    /**
     * Waits for the next event. It is done once the watcher is closed, its signal has
     * aborted, or the client is closed. After an error other than "behind" it can be
     * called again, and misses nothing.
     * @returns {Promise<IteratorResult<WatchEvent<T>, undefined>>}
     */
    next(): Promise<IteratorResult<WatchEvent<T>, undefined>>;
    /** @returns {Promise<IteratorReturnResult<undefined>>} */
    return(): Promise<IteratorReturnResult<undefined>>;
    close(): void;
    [Symbol.asyncIterator](): this;
    #private;
}
/**
 * A committed change to a tuple. A cancelled tuple is an "in".
 */
export type WatchEvent<T = import("./values.js").Field[]> = import("./replies.js").Match<T> & {
    kind: "out" | "in" | "expire";
    position: string;
};
/**
 * A server-sent event.
 */
export type Frame = {
    id?: string;
    event?: string;
    data?: string;
};
